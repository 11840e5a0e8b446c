"""Fit each country as it stood at each origin, and price the dates that follow, in batches."""

from collections.abc import Mapping
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.dated import iso_dates
from sovjax.data.panel import Panel, rows_by_country
from sovjax.fitting.batch import SolvedBatch, Tables, outputs_as_jobs, solve
from sovjax.fitting.completion import modelled_quotes
from sovjax.fitting.estimation import by_type, drop_failed_countries, make_tables
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import values_by_date
from sovjax.notices import capture_notices, warn
from sovjax.runner.jobs import result_or_reason
from sovjax.runner.progress import stage

FIRST_ORIGIN = 32  # dates in
_GROWTH = 4 / 3
_SOONEST = pd.Timedelta(days=90)
Case = tuple[str, int]  # a country, and 0 or else the number of the set of tenors that is hidden


class Fold(NamedTuple):
    """The dates after `origin` and up to `end`, at the estimates from the dates before.

    A rolling model has one fold, with no origin. The tables may have earlier dates too.
    """

    origin: pd.Timestamp | None
    end: pd.Timestamp
    values: pd.DataFrame  # a `date`, a `country`, and what the pricer takes
    fitted: pd.DataFrame  # dates x series, in the panel's units
    predicted: pd.DataFrame | None = None  # the same, as forecast on the date before
    predictions: pd.DataFrame | None = None  # a rolling model's own

    def holds(self, dates: Any) -> np.ndarray:
        return np.asarray((dates > (self.origin or dates.min() - _SOONEST)) & (dates <= self.end))


class _Span(NamedTuple):
    case: Case
    panel: Panel
    origin: pd.Timestamp | None
    end: pd.Timestamp


def origins_in(dates: pd.Series, step: int | None) -> list[pd.Timestamp]:
    """Return the dates to refit on: by default, each time the sample has grown by a third."""
    origins = []
    count = FIRST_ORIGIN
    while count < len(dates):
        origins.append(dates.iloc[count - 1])
        soonest = int(dates.searchsorted(origins[-1] + _SOONEST)) + 1
        count = count + step if step else max(ceil(_GROWTH * count), soonest)
    return origins


def folds_of(
    spec: ModelSpec, cases: Mapping[Case, Panel], options: Any, step: int | None
) -> dict[Case, list[Fold] | str]:
    """Return each case's folds, or why it has none."""
    # In the batch, each span takes the place of a country, under a number.
    spans: dict[str, _Span] = {}
    for case, panel in cases.items():
        dates = panel.countries[case[0]]["date"]
        origins = [None] if spec.is_rolling(options) else origins_in(dates, step)
        for origin, end in zip(origins, [*origins[1:], dates.iloc[-1]], strict=False):
            spans[str(len(spans))] = _Span(case, panel, origin, end)
    with capture_notices():  # reading the whole panel has given these warnings already
        outcomes = _outcomes(spec, spans, options)
    too_few = f"a backtest needs over {FIRST_ORIGIN} dates. Add some, or widen the period."
    by_case: dict[Case, list[Fold] | str] = {}
    for case in cases:
        by_origin = {span.origin: outcomes[n] for n, span in spans.items() if span.case == case}
        folds = [fold for fold in by_origin.values() if not isinstance(fold, str)]
        skipped = {origin: why for origin, why in by_origin.items() if isinstance(why, str)}
        if folds and skipped:
            _warn_of_skipped(case, skipped)
        by_case[case] = folds or [too_few, *skipped.values()][-1]
    return by_case


def _outcomes(spec: ModelSpec, spans: Mapping[str, _Span], options: Any) -> dict[str, Fold | str]:
    outcomes: dict[str, Any] = {}
    with stage("Preparing the quotes", len(spans)) as advance:
        for label, span in spans.items():
            outcomes[label] = result_or_reason(_past_inputs, spec, span, options)
            advance()
    past = {label: inputs for label, inputs in outcomes.items() if not isinstance(inputs, str)}
    for alike in by_type(past).values():
        outcomes |= _folds_of_one_problem(spec, alike, spans, options)
    return outcomes


def _folds_of_one_problem(
    spec: ModelSpec, past: Mapping[str, Any], spans: Mapping[str, _Span], options: Any
) -> dict[str, Fold | str]:
    labelled = {label: inputs._replace(country=label) for label, inputs in past.items()}
    solved = solve(labelled, spec.build_problem(list(labelled.values()), options))
    if spec.is_rolling(options):
        tables, failures = make_tables(spec, solved, options)
        if tables:
            tables["values"] = values_by_date(tables)
    else:
        tables, failures = _out_of_sample(spec, solved, past, spans, options)
    rows = {name: rows_by_country(table) for name, table in tables.items()}
    outcomes: dict[str, Fold | str] = {}
    for label in past.keys() - failures.keys():
        span_rows = {name: tables[name].iloc[rows[name].get(label, slice(0))] for name in tables}
        outcomes[label] = _fold(spans[label], span_rows)
    return outcomes | failures


def _past_inputs(spec: ModelSpec, span: _Span, options: Any) -> Any:
    country = span.case[0]
    if span.origin is None:
        return spec.read(country, span.panel, options)
    return spec.latest(spec.read(country, span.panel.between(country, None, span.origin), options))


def _out_of_sample(
    spec: ModelSpec,
    solved: SolvedBatch,
    past: Mapping[str, Any],
    spans: Mapping[str, _Span],
    options: Any,
) -> tuple[Tables, dict[str, str]]:
    """Map the outputs over the origins: each lane's later dates, at its earlier estimates."""
    solved, failures = drop_failed_countries(spec, solved, options)
    extended = []
    for label in solved.inputs if solved else ():
        span = spans[label]
        inputs = result_or_reason(spec.extend, past[label], span.panel, span.end, options)
        if isinstance(inputs, str):
            failures[label] = inputs
        else:
            extended.append(inputs._replace(country=label))
    if not extended:
        return {}, failures
    batch = spec.build_problem(extended, options)
    keys = [key for key in ("country", "tenor") if key in batch.lanes]
    lanes = batch.lanes[keys].merge(solved.batch.lanes[keys].reset_index(), "left")["index"]
    values = solved.estimate.values[lanes.to_numpy()]
    outputs = outputs_as_jobs(batch.problem, values, "Pricing the later dates")
    # A country's first lane is the one that its pricer follows.
    is_first = ~batch.lanes["country"].duplicated().to_numpy()
    states = batch.problem._named(values) | outputs.states
    tables = {"values": batch.take(is_first).by_date({x: y[is_first] for x, y in states.items()})}
    for name, quotes in {"modelled": outputs.fitted, "predicted": outputs.predicted}.items():
        if columns := {x: y for x, y in quotes.items() if y.shape == batch.dates.shape}:
            tables[name] = batch.by_date(columns).groupby(["country", "date"]).first().reset_index()
    tables.setdefault("modelled", batch.by_date({}).drop_duplicates())
    return tables, failures


def _fold(span: _Span, tables: Tables) -> Fold:
    country = span.case[0]
    rows = span.panel.countries[country].set_index("date").drop(columns="country")
    predicted = tables.get("predicted")
    predictions = tables.get("predictions")
    return Fold(
        span.origin,
        span.end,
        tables["values"].assign(country=country),
        modelled_quotes(tables, rows),
        None if predicted is None else predicted.drop(columns="country").set_index("date"),
        None if predictions is None else predictions.drop(columns="country"),
    )


def _warn_of_skipped(case: Case, skipped: Mapping[Any, str]) -> None:
    dates = iso_dates(pd.DatetimeIndex(list(skipped)))
    what = "nothing of the hidden tenors" if case[1] else "nothing"
    warn(
        "hidden_tenor_origins_skipped" if case[1] else "origins_skipped",
        f"{what} is predicted from {', '.join(dates)}, where there is no fit. On the last, "
        f"{list(skipped.values())[-1]}",
        country=case[0],
        dates=dates,
    )
