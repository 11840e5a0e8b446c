"""Several countries' lanes as one problem, with the labels that turn its arrays into tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.fitting.calibrate import search_as_jobs
from sovjax.fitting.likelihood import Estimate, Outputs
from sovjax.fitting.problem import Problem, lane_outputs
from sovjax.numerics.arrays import vmapped
from sovjax.numerics.blocks import BLOCKS
from sovjax.numerics.status import Status
from sovjax.runner.programs import Effort
from sovjax.runner.rows import chunk_size, map_rows, start_compiling

Tables = dict[str, pd.DataFrame]

_FEW_QUOTES = 30_000  # whose outputs take longer to compile than to compute


class Batch(NamedTuple):
    """What `ModelSpec.build_problem` returns. Each field is by lane, a country's lanes adjacent.

    Attributes:
        problem: The lanes, as NumPy arrays.
        lanes: A table of each lane's `country`, any `tenor`, its first date `start` and its last
            `date`.
        dates: Lanes x dates, the dates of the problem's outputs, with NaT for padding.
        longest: The years of each lane's longest quote, beyond which its curves are extrapolated.
    """

    problem: Problem
    lanes: pd.DataFrame
    dates: np.ndarray
    longest: np.ndarray

    @classmethod
    def of(
        cls,
        problem: Problem,
        countries: Any,
        dates: np.ndarray,
        longest: Any = np.inf,
        **labels: Any,
    ) -> "Batch":
        """Label a problem, from each lane's country and its row of `dates`."""
        days = pd.DataFrame(dates)
        spans = {"start": days.min(axis="columns"), "date": days.max(axis="columns")}
        lanes = pd.DataFrame({"country": countries, **labels, **spans})
        return cls(problem, lanes, dates, np.broadcast_to(longest, len(lanes)).astype(float))

    def take(self, lanes: Any) -> "Batch":
        """Return some lanes, by a slice, their numbers or a mask."""
        table = self.lanes.iloc[lanes].reset_index(drop=True)
        return Batch(self.problem[lanes], table, self.dates[lanes], self.longest[lanes])

    @property
    def last_lanes(self) -> np.ndarray:
        """The number of each country's last lane."""
        return np.flatnonzero(~self.lanes["country"].duplicated(keep="last"))

    def by_date(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Return a table of `date`, `country` and these arrays, with a row a lane and date.

        Each array is lanes x dates, or else by lane alone.
        """
        cells = np.nonzero(~np.isnat(self.dates))
        values = {
            name: np.broadcast_to(np.reshape(array, (len(self.dates), -1)), self.dates.shape)[cells]
            for name, array in columns.items()
        }
        keys = {"date": self.dates[cells], "country": self.lanes["country"].array[cells[0]]}
        return pd.DataFrame(keys | values, copy=False)


class SolvedBatch(NamedTuple):
    """A batch with its estimates, which is what `ModelSpec.tabulate` takes.

    Attributes:
        inputs: By country, what `ModelSpec.read` returned.
        batch: The lanes.
        estimate: Each lane's best `values`, `log_likelihood`, `status`, `information` and `scores`.
        starts_tried: By lane, how many starts were searched.
        starts_agreed: By lane, how many of those converged at the estimate.
        earlier: In an update, the country's tables from the fit, whose estimates are kept.
    """

    inputs: Mapping[str, Any]
    batch: Batch
    estimate: Estimate
    starts_tried: np.ndarray
    starts_agreed: np.ndarray
    earlier: Tables | None = None

    def take(self, lanes: Any) -> "SolvedBatch":
        """Return some lanes, with the inputs of the countries that have them."""
        batch = self.batch.take(lanes)
        inputs = {country: self.inputs[country] for country in batch.lanes["country"].unique()}
        estimate = jax.tree.map(itemgetter(lanes), self.estimate)
        return SolvedBatch(
            inputs,
            batch,
            estimate,
            self.starts_tried[lanes],
            self.starts_agreed[lanes],
            self.earlier,
        )

    def outputs(self) -> Outputs:
        """Return the outputs at the estimates, as NumPy arrays by lane."""
        return outputs_as_jobs(self.batch.problem, self.estimate.values, "Pricing the estimates")

    @property
    def converged(self) -> np.ndarray:
        return self.estimate.status == Status.OK


def solve(inputs: Mapping[str, Any], batch: Batch, *, for_outputs: bool = False) -> SolvedBatch:
    """Find each lane's estimate, as `calibrate` does.

    `for_outputs` says that `SolvedBatch.outputs` comes next, and so compiles it beside the search.
    """
    problem = batch.problem

    def compile_outputs() -> None:
        if for_outputs:
            start_compiling(**_outputs_by_row(problem, problem._starts[:, 0]))

    searches = search_as_jobs(problem, "Calibrating", meanwhile=compile_outputs)
    return SolvedBatch(inputs, batch, searches.best, searches.starts_tried, searches.starts_agreed)


def solved_at(inputs: Mapping[str, Any], batch: Batch, values: np.ndarray) -> SolvedBatch:
    """Take these `values` by lane as the estimates, with no search and so no standard errors."""
    terms = map_rows(_terms, (batch.problem, values), size=1, effort=Effort.QUICK)
    totals = terms.reshape(len(terms), -1).sum(axis=1)
    count = values.shape[1]
    estimate = Estimate(
        values=values,
        objective=totals,
        log_likelihood=totals,
        status=np.full(len(values), Status.OK),
        terms=terms,
        information=np.zeros((len(values), count, count)),
        scores=np.zeros((*terms.shape, count)),
    )
    none = np.zeros(len(values), int)
    return SolvedBatch(inputs, batch, estimate, starts_tried=none, starts_agreed=none)


def outputs_as_jobs(
    problem: Problem,
    values: np.ndarray,
    stage_name: str | None = None,
    *,
    size: int | None = None,
    with_fitted: bool = True,
) -> Outputs:
    """Map `Problem.outputs` over the lanes on every core, leaving out what only a sampler uses."""
    return map_rows(**_outputs_by_row(problem, values, size, with_fitted), stage_name=stage_name)


def _outputs_by_row(
    problem: Problem, values: np.ndarray, size: int | None = None, with_fitted: bool = True
) -> dict[str, Any]:
    """Return the arguments of `map_rows` that decide the compiled program."""
    quotes = sum(column.size for column in problem.quotes.values())
    return {
        "function": partial(_outputs_for_tables, with_fitted=with_fitted),
        "rows": (replace(problem, _starts=None), values),
        "size": size or chunk_size(len(values), on_cpu=problem._likelihood.lanes_per_job),
        "effort": Effort.QUICK if quotes <= _FEW_QUOTES else Effort.FULL,
    }


def _outputs_for_tables(rows: tuple[Problem, Array], with_fitted: bool) -> Outputs:
    def of_lane(row: tuple[Problem, Array]) -> Outputs:
        lane, values = row
        outputs = lane_outputs(lane._likelihood, values, lane._prepared())
        fitted = outputs.fitted if with_fitted else {}
        return outputs._replace(model=None, fitted=fitted, residuals={}, last_spreads=None)

    return vmapped(of_lane, rows)


def _terms(rows: tuple[Problem, Array]) -> Array:
    return vmapped(lambda row: row[0]._likelihood.log_likelihood(row[1], row[0]._prepared()), rows)


class WarmStart(NamedTuple):
    """An earlier fit's estimates, from which a search starts."""

    estimates: pd.DataFrame  # a row a lane: country, date, any tenor, and a column a parameter
    replaces_usual: bool  # whether the usual starts are then left out

    def applied_to(self, batch: Batch) -> Batch:
        """Start each lane from the one that ended on its date, and the last from the latest."""
        problem = batch.problem
        lanes = batch.lanes
        keys = [key for key in ("country", "tenor") if key in lanes and key in self.estimates]
        earlier = self.estimates.sort_values("date").astype({"date": lanes["date"].dtype})
        same_date = lanes[[*keys, "date"]].merge(earlier, "left", on=[*keys, "date"])
        latest = lanes[keys].merge(earlier.drop_duplicates(keys, keep="last"), "left", on=keys)
        names = problem._likelihood.names
        values = same_date.reindex(columns=names).to_numpy(float)
        is_last = ~lanes.duplicated(keys, keep="last").to_numpy()[:, None]
        values = np.where(
            is_last & np.isnan(values), latest.reindex(columns=names).to_numpy(float), values
        )
        has_earlier = ~np.isnan(values[:, None]).all(axis=-1, keepdims=True)
        usual = problem._starts
        warm = problem._bounds.moved_inside(
            np.where(np.isnan(values), usual[:, 0], values)[:, None]
        )
        starts = np.where(
            has_earlier,
            np.concatenate([warm, usual * np.nan if self.replaces_usual else usual], axis=1),
            np.concatenate([usual, warm * np.nan], axis=1),
        )
        is_tried = ~np.isnan(starts).all(axis=(0, 2))
        return batch._replace(problem=replace(problem, _starts=starts[:, is_tried]))


def padded_length(count: int) -> int:
    """Return one of eight lengths in each doubling, so that a new date seldom compiles anything."""
    step = max(2 ** (count.bit_length() - 4), BLOCKS)
    return -(-count // step) * step


def padded(rows: Any, length: int, fill: Any = None) -> Any:
    """Lengthen a pytree's first axis with `fill`, or else with repeats of the last row."""

    def pad(field: Any) -> np.ndarray:
        field = np.asarray(field)
        longer = field[np.minimum(np.arange(length), len(field) - 1)]
        if fill is not None:
            longer[len(field) :] = fill
        return longer

    return jax.tree.map(pad, rows)


def padded_dates(by_lane: Sequence[pd.Index], length: int) -> np.ndarray:
    """Return lanes x `length` of dates, with NaT after each lane's last."""
    return np.stack([padded(dates.to_numpy(), length, np.datetime64("NaT")) for dates in by_lane])
