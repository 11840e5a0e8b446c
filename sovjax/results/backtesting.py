"""`sovjax.backtest`: how a model would have done, knowing only the past."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import jax
import pandas as pd

from sovjax.data.columns import parse_column
from sovjax.data.panel import Panel, PanelSource
from sovjax.desk.var_record import SCORES, var_record
from sovjax.errors import InputError
from sovjax.fitting.backtest import scoring
from sovjax.fitting.backtest.folds import Fold, folds_of
from sovjax.fitting.backtest.peers import predictions_from_peers
from sovjax.fitting.backtest.quotes import later_quotes
from sovjax.fitting.backtest.tenors import Hidden, hidden_tenors, tenors_to_hide
from sovjax.fitting.batch import Tables
from sovjax.fitting.estimation import read_to_fit, report_failures, split_outcomes
from sovjax.fitting.groups import country_groups
from sovjax.fitting.joint import JointSpec
from sovjax.fitting.options import whole_number
from sovjax.fitting.preparation import prepare, resumable_run, settings_of
from sovjax.fitting.result import result_fields
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import stacked
from sovjax.notices import recording, warn
from sovjax.recipes import spec_for
from sovjax.results import saved
from sovjax.results.base import Presentable
from sovjax.runner.jobs import map_jobs
from sovjax.runner.progress import showing_progress
from sovjax.runner.remote import connected


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Presentable):
    """What `sovjax.backtest` returns. Every table has a `country` column."""

    _format: ClassVar = saved.BACKTEST
    _kind: ClassVar = "Backtest"
    _table_of_countries: ClassVar = "backtest"

    @property
    def scores(self) -> pd.DataFrame:
        """For each test and series: the RMS error, the best simple rule's, and a p-value."""
        return self.tables["backtest"]

    @property
    def predictions(self) -> pd.DataFrame:
        """Each prediction, beside the market and every simple rule."""
        return self.tables["predictions"]

    @property
    def var_scores(self) -> pd.DataFrame:
        """The exceptions of a standard book's value at risk, with their tests."""
        if SCORES not in self.tables:
            raise InputError(
                "Value at risk was not tested. That takes a longer history of spreads."
            )
        return self.tables[SCORES]

    def __repr__(self) -> str:
        return f"<Backtest of {self.model} on {', '.join(self._countries)}>"


def load_backtest(path: str | os.PathLike[str], model: ModelSpec | None = None) -> Backtest:
    """Open the backtest that was saved in a directory, or in the `backtest.json` that `path` names.

    `model` is as in `sovjax.load`.
    """
    return Backtest(**saved.read(Path(path), saved.BACKTEST, model))


def backtest(
    model: str | ModelSpec,
    panel: PanelSource | None = None,
    *,
    refit_every: int | None = None,
    hide_tenor: str | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Backtest:
    """Refit `model` on the past alone, and score what it then predicts beside simple rules.

    Args:
        model: A model's name or your own `ModelSpec`, as in `sovjax.fit`.
        panel: The quotes, as in `sovjax.fit`.
        refit_every: The number of dates between refits. By default, the model is refitted each time
            the sample has grown by a third.
        hide_tenor: The CDS of this tenor and longer, such as "10y", are predicted from the shorter
            ones. By default, the longest is.
        scheduler: A Dask scheduler's address, or a Dask client, whose workers do the jobs.
        progress: Whether to show progress on standard error.
        options: Those of `sovjax.fit`, such as `countries`, `fixed` and `bounds`.

    Raises:
        InputError: The panel or an argument cannot be used.
        FitError: No country could be tested. If only some fail, see `Backtest.failures`.
    """
    step = None if refit_every is None else whole_number("refit_every", refit_every)
    column = None if hide_tenor is None else parse_column(f"cds_{hide_tenor}_bp".lower())
    if hide_tenor is not None and column is None:
        raise InputError(f"hide_tenor is {hide_tenor!r}. Give a tenor, such as 10y.")
    spec = spec_for(model)
    with (
        connected(scheduler),
        showing_progress(progress),
        recording() as notices,
        jax.enable_x64(True),
    ):
        screened, resolved = prepare(spec, panel, options, past_only=True)
        settings = settings_of(resolved, screened) | {"refit_every": step, "hide_tenor": hide_tenor}
        with resumable_run(spec, screened, settings, "backtest"):
            outcomes = _outcomes(spec, screened, resolved, step, column and column.tenor)
        by_country, failures = split_outcomes(outcomes)
        report_failures(screened, failures, "tested")
    tables = stacked(by_country) | var_record({x: screened.countries[x] for x in by_country})
    return Backtest(**result_fields(spec, screened, settings, tables, notices, failures))


class _CountryFolds(NamedTuple):
    """One country's folds, or why it has none: with every tenor, and without each hidden set."""

    panel: Panel
    folds: list[Fold] | str
    hidden: list[tuple[Hidden, list[Fold] | str]]


def _outcomes(
    spec: ModelSpec, panel: Panel, options: Any, step: int | None, tenor: float | None
) -> Mapping[str, Tables | str]:
    # The whole panel is read once for its warnings and refusals, which each origin would repeat.
    inputs, failures = read_to_fit(spec, list(panel.countries), panel, options)
    if isinstance(spec, JointSpec):
        if tenor is not None:
            raise InputError(f"The {spec.name} model predicts no tenor. Leave out --hide-tenor.")
        predicted = predictions_from_peers(spec, inputs, options, step) if inputs else {}
        return {name: _with_scores(parts) for name, parts in predicted.items()} | failures
    hidden = {country: tenors_to_hide(panel, country, tenor, options) for country in inputs}
    own = _own_tests(spec, inputs, panel, options)
    hidden = {country: sets for country, sets in hidden.items() if country not in own}
    if tenor is None:
        hidden = {
            country: [columns for columns in sets if columns.names.isdisjoint(spec.requires)]
            for country, sets in hidden.items()
        }
    cases = {(country, 0): panel for country in hidden}
    for country, sets in hidden.items():
        for number, columns in enumerate(sets, 1):
            cases[country, number] = columns.removed_from(panel, country)
    folds = folds_of(spec, cases, options, step)
    jobs = [
        _CountryFolds(
            panel.only([country]),
            folds[country, 0],
            [(columns, folds[country, number]) for number, columns in enumerate(sets, 1)],
        )
        for country, sets in hidden.items()
    ]
    scored = map_jobs(partial(_scored, spec, options.without_data()), jobs, "Scoring")
    outcomes = dict(zip(hidden, scored, strict=True)) | own | failures
    return {country: outcomes[country] for country in panel.countries}


def _own_tests(
    spec: ModelSpec, inputs: Mapping[str, Any], panel: Panel, options: Any
) -> dict[str, Tables | str]:
    """Return the outcomes of the countries for which the model has a test of its own."""
    outcomes = {}
    for group in country_groups(panel, spec.rows_per_batch):
        readable = [inputs[country] for country in group if country in inputs]
        for country, table in spec.own_predictions(readable, options).items():
            outcomes[country] = _with_scores(table if isinstance(table, str) else [table])
    return outcomes


def _scored(spec: ModelSpec, options: Any, job: _CountryFolds) -> Tables | str:
    if isinstance(job.folds, str):
        return job.folds
    return _with_scores(list(_predictions(spec, options, job, job.folds)))


def _with_scores(predictions: list[pd.DataFrame] | str) -> Tables | str:
    if isinstance(predictions, str):
        return predictions
    if not (parts := [table for table in predictions if len(table)]):
        return "no test applies. Add dates or CDS tenors."
    table = pd.concat(parts).reindex(columns=scoring.COLUMNS)
    table = table.sort_values(scoring.COLUMNS[:3], kind="stable", ignore_index=True)
    return {"backtest": scoring.scores(table), "predictions": table}


def _predictions(
    spec: ModelSpec, options: Any, job: _CountryFolds, folds: list[Fold]
) -> Iterator[pd.DataFrame]:
    from sovjax.desk.hedge_record import hedge_record

    ((country, rows),) = job.panel.countries.items()
    yield from later_quotes(
        rows.set_index("date"), folds, fitted_uses_own_quote=spec.fitted_uses_own_quote
    )
    yield from (fold.predictions for fold in folds if fold.predictions is not None)
    for columns, hidden_folds in job.hidden:
        if isinstance(hidden_folds, str):
            message = f"the hidden tenors are not tested, as {hidden_folds}"
            warn("hidden_tenors_untested", message, country=country)
        else:
            yield from hidden_tenors(spec, job.panel, columns, hidden_folds, options)
    yield from hedge_record(spec, country, rows, folds, options)
