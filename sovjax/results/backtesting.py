"""`sovjax.backtest`: how a model would have done, knowing only the past."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import jax
import pandas as pd

from sovjax.data.columns import parse_column
from sovjax.data.panel import Panel
from sovjax.data.read import Source
from sovjax.desk.hedge_record import hedge_record
from sovjax.errors import DataWarning, InputError, recording, warn
from sovjax.estimation import stages
from sovjax.estimation.backtest import quotes, scoring, tenors
from sovjax.estimation.backtest.folds import Fold, folds_of
from sovjax.estimation.backtest.tenors import Hidden
from sovjax.estimation.options import whole_number
from sovjax.estimation.preparation import Prepared, prepare
from sovjax.estimation.procedure import Procedure, Request, Tables
from sovjax.estimation.registry import procedure_for
from sovjax.jobs import map_jobs
from sovjax.results import saved
from sovjax.results.base import Presentable
from sovjax.runner.remote import connected


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Presentable):
    """What `sovjax.backtest` returns. Every table has a `country` column."""

    _format: ClassVar = saved.BACKTEST

    @property
    def scores(self) -> pd.DataFrame:
        """For each test and series: the RMS error, the best simple rule's, and a p-value."""
        return self.tables["backtest"]

    @property
    def predictions(self) -> pd.DataFrame:
        """Each prediction, beside the market and every simple rule."""
        return self.tables["predictions"]

    def __repr__(self) -> str:
        return f"<Backtest of {self.model} on {', '.join(self._contents.countries)}>"


def load_backtest(path: str | os.PathLike[str]) -> Backtest:
    """The backtest that was saved in a directory, or in the `backtest.json` that `path` names."""
    return Backtest(**saved.read(Path(path), saved.BACKTEST))


def backtest(
    model: str,
    panel: Source | Sequence[Source],
    *,
    refit_every: int | None = None,
    hide_tenor: str | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Backtest:
    """Refit `model` on the past alone, and score what it then predicts beside simple rules.

    Args:
        refit_every: The dates between refits. By default, each time the sample grows by a third.
        hide_tenor: Predict the CDS of this tenor and longer, such as "10y", from the shorter ones.
            By default, the longest.
        scheduler: A Dask scheduler's address, or a Dask client, whose workers do the jobs.
        options: Those of `sovjax.fit`, such as `countries`, `fixed` and `bounds`.

    Raises:
        InputError: The panel or an argument cannot be used.
        FitError: No country could be tested. If only some fail, see `Backtest.failures`.
    """
    step = None if refit_every is None else whole_number("refit_every", refit_every)
    tenor = None if hide_tenor is None else parse_column(f"cds_{hide_tenor}_bp".lower())
    if hide_tenor is not None and tenor is None:
        raise InputError(f"hide_tenor is {hide_tenor!r}. Give a tenor, such as 10y.")
    own = {"refit_every": step, "hide_tenor": hide_tenor}
    with connected(scheduler), recording() as warnings, jax.enable_x64(True):
        prepared = prepare(model, panel, False, True, progress=progress, **options)
        with prepared.accounted("backtest", own):
            outcomes = _outcomes(prepared, step, tenor and tenor.tenor)
        tables, failures = prepared.gather(outcomes, "tested")
    return Backtest(
        **prepared._replace(settings=prepared.settings | own).fields(),
        tables=tables | prepared.screening_tables(),
        warnings=tuple(warnings),
        failures=failures,
    )


def _outcomes(prepared: Prepared, step: int | None, tenor: float | None) -> dict[str, Tables | str]:
    procedure, panel, request = procedure_for(prepared.model), prepared.panel, prepared.request
    # For its warnings and refusals, which each origin would repeat.
    inputs, failures = stages.read(procedure, list(panel.countries), panel, request)
    hidden = {name: _hidden(procedure, panel, name, tenor, request) for name in inputs}
    cases = {(name, 0): panel for name in inputs}
    for name, sets in hidden.items():
        cases |= {(name, n): tenors.without(panel, name, each) for n, each in enumerate(sets, 1)}
    folds = folds_of(procedure, cases, request, step)
    jobs = [
        (
            prepared._replace(panel=panel.of(name), request=request.of(name)),
            folds[name, 0],
            [(each, folds[name, n]) for n, each in enumerate(hidden[name], 1)],
        )
        for name in inputs
    ]
    scored = map_jobs(_scored, jobs, "Scoring", progress=request.progress)
    found = dict(zip(inputs, scored, strict=True))
    return {name: failures.get(name) or found[name] for name in panel.countries}


def _hidden(
    procedure: Procedure, panel: Panel, country: str, tenor: float | None, request: Request
) -> list[Hidden]:
    """Return each set of the country's columns that some fits are made without."""
    rows, subset = panel.countries[country], request.options.get("subset")
    fits_cds = (
        "recovery" in procedure.options and country not in request.bonds and subset != "options"
    )
    fits_options = "convention" in procedure.options and subset in (None, "options")
    longest = tenors.long_cds(rows, tenor) if fits_cds else Hidden([], [])
    if tenor and "recovery" in procedure.options and not longest.cds:
        warn(
            f"{country}: no tenor is hidden, as the fit would need CDS on both sides of it.",
            DataWarning,
        )
    unusual = tenors.unusual_tenors(rows, with_cds=fits_cds, with_options=fits_options)
    return [each for each in (longest, unusual) if any(each)]


def _scored(job: tuple[Prepared, list[Fold] | str, list[tuple[Hidden, Any]]]) -> Tables | str:
    prepared, own, hidden = job
    (name,) = prepared.panel.countries
    if isinstance(own, str):
        return own
    for _, folds in hidden:
        if isinstance(folds, str):
            warn(f"{name}: the hidden tenors are not tested, as {folds}", DataWarning)
    parts = _predictions(prepared, name, own, [x for x in hidden if not isinstance(x[1], str)])
    if not (found := [each for each in parts if len(each)]):
        return "no test applies. Add dates or CDS tenors."
    table = pd.concat(found).reindex(columns=scoring.COLUMNS)
    table = table.sort_values(scoring.COLUMNS[:3], kind="stable", ignore_index=True)
    return {"backtest": scoring.scores(table), "predictions": table}


def _predictions(
    prepared: Prepared, country: str, folds: list[Fold], hidden: list[tuple[Hidden, list[Fold]]]
) -> Iterator[pd.DataFrame]:
    procedure, rows = procedure_for(prepared.model), prepared.panel.countries[country]
    by_date = rows.set_index("date")
    yield from quotes.later_quotes(by_date, folds, blind=procedure.blind)
    yield from (fold.predictions for fold in folds if fold.predictions is not None)
    for columns, blind_folds in hidden:
        yield from tenors.hidden_tenors(procedure, by_date, columns, blind_folds, prepared.request)
    yield from hedge_record(prepared.model, country, rows, folds, prepared.settings)
