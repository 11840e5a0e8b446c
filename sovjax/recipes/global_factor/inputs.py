"""Each country's series, and all the countries as one problem on their common calendar."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of, nearest
from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.fitting.batch import Batch, padded, padded_dates, padded_length
from sovjax.fitting.contracts import recovery_of, years_to_run
from sovjax.fitting.credit_quotes import index_years
from sovjax.fitting.likelihood import qualified
from sovjax.fitting.parameters import Parameter
from sovjax.fitting.persistence import FEWEST_DATES
from sovjax.fitting.priors import is_removed
from sovjax.fitting.problem import Problem
from sovjax.fitting.rates import dollar_curves, on_common_knots
from sovjax.fitting.tables import ALL
from sovjax.market.curves import Curve
from sovjax.numerics.arrays import stack
from sovjax.priors.cds_curve import PIVOT
from sovjax.priors.sinh_normal import SinhNormal
from sovjax.recipes.global_factor.curves import Contracts
from sovjax.recipes.global_factor.likelihood import GlobalFactorLikelihood, PanelData
from sovjax.recipes.global_factor.tree import FACTOR, Tree, parents_of

_WEEKDAYS_PER_YEAR = 261
_PRIOR_CHANGES = 3  # that the priors' centres count for, in the starting point


class CountrySeries(NamedTuple):
    """One country's data, by the rows of its panel."""

    country: str
    quotes: pd.DataFrame  # by date, with only the series that it has
    benchmark: str  # the column that follows the factor
    usd: Curve
    recovery: np.ndarray
    durations: np.ndarray  # of the index

    @property
    def quoted_dates(self) -> pd.Index:
        return self.quotes[self.benchmark].dropna().index


def read_series(country: str, panel: Panel, options: Any) -> CountrySeries:
    """Return a country's series, or raise `FitError` if none can be its benchmark."""
    rows = panel.countries[country]
    quotes = rows.set_index("date")[_in_order(rows.columns)].dropna(axis="columns", how="all")
    counts = quotes.count()
    cds = [c for c in columns_of(quotes.columns, "cds") if counts[c.name] >= FEWEST_DATES]
    durations = index_years(rows, options)
    if not cds and counts.get(INDEX, 0) < FEWEST_DATES:
        most = max(counts.drop("fx", errors="ignore"), default=0)
        raise FitError(
            f"only {most} dates have a spread, and {FEWEST_DATES} are needed. Add dates, or widen "
            "the period."
        )
    if not cds and np.isnan(durations + quotes[INDEX].to_numpy()).all():
        raise FitError(f"{INDEX} has no duration. Give --duration, or a column duration.")
    benchmark = nearest(cds, PIVOT).name if cds else INDEX
    recovery = recovery_of(country, rows, options).by_row
    usd = dollar_curves(country, rows)
    return CountrySeries(country, quotes, benchmark, usd, recovery, durations)


def build_problem(countries: Sequence[CountrySeries], options: Any) -> Batch:
    """Return one lane, whose quotes are dates x countries."""
    columns = _in_order({name for series in countries for name in series.quotes})
    dates = pd.DatetimeIndex(np.unique(np.concatenate([x.quotes.index for x in countries])))
    length = padded_length(len(dates))
    tree = Tree(
        tuple(series.country for series in countries),
        tuple(columns),
        tuple(parents_of(columns, list(x.quotes.columns), x.benchmark) for x in countries),
    )
    likelihood = GlobalFactorLikelihood(tree, options.market_priors.cds_curve)
    quotes = np.stack([x.quotes.reindex(dates, columns=columns) for x in countries], axis=-1)
    days = dates.to_numpy().astype("M8[D]")
    # Spreads move little over a weekend.
    steps = np.maximum(np.busday_count(days[:-1], days[1:]), 1) / _WEEKDAYS_PER_YEAR
    elapsed = np.r_[steps[0], steps]
    parameters, priors = _parameters(tree, options)
    data = PanelData(
        elapsed=padded(elapsed, length),
        last=len(dates) - 1,
        contracts=_contracts(countries, likelihood.credit_columns, dates, length),
        priors=priors,
    )
    by_column = dict(zip(columns, padded(quotes, length, np.nan).swapaxes(0, 1), strict=True))
    lane_quotes, lane_data = stack([(by_column, data)])
    start = _start(tree, np.log(quotes), elapsed, parameters)
    problem = Problem.from_arrays(likelihood, lane_quotes, parameters, data=lane_data, starts=start)
    return Batch.of(problem, [ALL], padded_dates([dates], length))


def _in_order(names: Any) -> list[str]:
    return [column.name for kind in ("cds", INDEX, "fx") for column in columns_of(names, kind)]


def _parameters(tree: Tree, options: Any) -> tuple[list[Parameter], SinhNormal]:
    """Return each country's parameters under the user's limits, and the priors of a fit."""
    declared = {}
    priors = {}
    for name, parameter in options.limits.items():
        given = options.priors.get(name)
        # A sampler may be given a distribution, and then puts that in place of the usual prior.
        declared[name] = parameter._replace(prior=given) if isinstance(given, list) else parameter
        prior = declared[name].prior_distribution()
        priors[name] = prior._replace(width=np.inf) if is_removed(given) else prior
    names = tree.parameter_names()
    return (
        [declared[kind]._replace(name=qualified(country, name)) for country, name, kind in names],
        stack([priors[kind] for *_, kind in names]),
    )


def _contracts(
    countries: Sequence[CountrySeries], columns: list[str], dates: pd.DatetimeIndex, length: int
) -> Contracts:
    """Return the contracts by country. A date without a row takes the country's latest."""
    cds = columns_of(columns, "cds")
    tenors = np.tile([column.tenor for column in cds], (len(dates), 1))
    years = years_to_run(dates, cds, standard=True)
    knots, forwards = on_common_knots([series.usd for series in countries])
    by_country = []
    for series, country_forwards in zip(countries, forwards, strict=True):
        rows = np.maximum(series.quotes.index.searchsorted(dates, "right") - 1, 0)
        index = [series.durations[rows]] if INDEX in columns else []
        by_date = (
            country_forwards[rows],
            series.recovery[rows],
            np.column_stack([tenors, *index]),
            np.column_stack([years, *index]),
        )
        by_country.append(Contracts(knots, *padded(by_date, length)))
    return stack(by_country)


def _start(
    tree: Tree, levels: np.ndarray, elapsed: np.ndarray, parameters: Sequence[Parameter]
) -> np.ndarray:
    """Regress each series on its parent, with the benchmarks' mean change as the factor's."""
    changes = np.diff(levels, axis=0) / np.sqrt(elapsed[1:, None, None])
    parents = tree.parent_columns
    countries = np.arange(len(tree.countries))
    benchmarks = changes[:, np.argmax(parents == FACTOR, axis=0), countries]
    common = pd.DataFrame(benchmarks).mean(axis="columns")
    factor = (common / ((common**2).mean() ** 0.5 + 1e-9)).to_numpy()[:, None, None]
    regressors = np.where(parents == FACTOR, factor, changes[:, np.maximum(parents, 0), countries])
    is_paired = ~np.isnan(regressors + changes)
    x, y = np.where(is_paired, [regressors, changes], 0)
    counts = is_paired.sum(axis=0)
    slopes = np.sum(x * y, axis=0) / (np.sum(x**2, axis=0) + 1e-9)
    vols = np.sqrt(np.sum((y - slopes * x) ** 2, axis=0) / np.maximum(counts, 1))
    centre, _, scale = stack([parameter.prior_distribution() for parameter in parameters])
    shares = counts / (counts + _PRIOR_CHANGES)
    share = tree.in_order(shares, shares)
    return share * tree.in_order(slopes, vols) + (1 - share) * scale * np.sinh(centre)
