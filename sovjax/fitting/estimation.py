"""What every fit does: read each country, build one problem, solve it, and tabulate its outputs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.fitting.batch import SolvedBatch, Tables, WarmStart, solve
from sovjax.fitting.completion import add_common_tables
from sovjax.fitting.refinement import run_with_refinement
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import joined
from sovjax.notices import Notice, capture_notices, emit
from sovjax.numerics.status import Status
from sovjax.runner.jobs import result_or_reason
from sovjax.runner.progress import stage

Failures = dict[str, str]  # by country, why it has no result

_NO_ESTIMATE = (
    "the likelihood is not finite at any start. Check the quotes' units, the recovery, and any "
    "fixed values and bounds."
)
_NAN_HINT = "Check too that no NaN of a missing quote, or of the padding, reaches the likelihood."
_NOT_PRICED = "no date could be priced. See the warnings."


def estimate(
    spec: ModelSpec, panel: Panel, options: Any, warm_start: WarmStart | None = None
) -> tuple[Tables, Failures]:
    """Return the tables of every country that can be fitted, and why the others cannot."""
    parts = []
    failures: Failures = {}
    for countries in _batches(panel, spec.rows_per_batch):
        inputs, unread = read_countries(spec.read, countries, panel, options)
        failures |= unread
        if inputs:
            run = partial(_estimate_batch, spec, panel, inputs, warm_start)
            tables, unsolved = run_with_refinement(spec, run, list(inputs), options)
            failures |= unsolved
            if tables:
                parts.append(tables)
    return joined(parts), {name: failures[name] for name in panel.countries if name in failures}


def _estimate_batch(
    spec: ModelSpec,
    panel: Panel,
    inputs: dict[str, Any],
    warm_start: WarmStart | None,
    countries: Sequence[str],
    options: Any,
) -> tuple[Tables, Failures]:
    inputs = {country: inputs[country] for country in countries}
    batch = spec.build_problem(list(inputs.values()), options)
    solved = solve(inputs, warm_start.applied_to(batch) if warm_start else batch)
    with _notices_by_country(countries):
        tables, failures = make_tables(spec, solved, options)
        return tables and add_common_tables(spec, tables, panel, options), failures


def read_countries(
    read: Callable[[str, Panel, Any], Any], countries: Sequence[str], panel: Panel, options: Any
) -> tuple[dict[str, Any], Failures]:
    """Return the inputs of each country that has enough data, and why the others have not."""
    outcomes = {}
    with stage("Preparing the quotes", len(countries)) as advance:
        for country in countries:
            outcomes[country] = result_or_reason(read, country, panel, options)
            advance()
    return split_outcomes(outcomes)


def drop_failed_countries(
    spec: ModelSpec, solved: SolvedBatch, options: Any
) -> tuple[Any, Failures]:
    """Return the batch without the countries that lack an estimate, or None if all do.

    A rolling model needs one in some lane of a country, and any other in every lane.
    """
    lanes = solved.batch.lanes.assign(failed=solved.estimate.status == Status.INVALID_INPUT)
    rule: Any = "all" if spec.is_rolling(options) else "any"
    failed = lanes.groupby("country", sort=False)["failed"].transform(rule).to_numpy(bool)
    is_built_in = type(spec).__module__.startswith("sovjax.")
    reason = _NO_ESTIMATE if is_built_in else f"{_NO_ESTIMATE} {_NAN_HINT}"
    failures = dict.fromkeys(lanes["country"][failed], reason)
    if not failures:
        return solved, failures
    return None if failed.all() else solved.take(~failed), failures


def make_tables(spec: ModelSpec, solved: SolvedBatch, options: Any) -> tuple[Tables, Failures]:
    """Return the spec's tables of the countries that have an estimate and a price."""
    solved, failures = drop_failed_countries(spec, solved, options)
    if solved is None:
        return {}, failures
    tables = spec.tabulate(solved, options)
    priced = set(tables["diagnostics"]["country"]) if tables else set()
    return tables, failures | {name: _NOT_PRICED for name in solved.inputs if name not in priced}


def split_outcomes(outcomes: Mapping[str, Any]) -> tuple[dict[str, Any], Failures]:
    """Return the countries' results apart from the reasons, which are text, why some have none."""
    failures = {country: why for country, why in outcomes.items() if isinstance(why, str)}
    return {country: outcomes[country] for country in outcomes if country not in failures}, failures


def report_failures(panel: Panel, failures: Mapping[str, str], done: str) -> None:
    """Warn of each country that was not `done`, or raise `FitError` if none was."""
    reasons = {country: f"{country} was not {done}: {why}" for country, why in failures.items()}
    if set(panel.countries) <= set(failures):
        raise FitError(f"{panel.source}: " + "\n".join(reasons.values()))
    emit(Notice(country, "country_failed", text) for country, text in reasons.items())


def _batches(panel: Panel, rows: int) -> list[list[str]]:
    countries = np.array(list(panel.countries), object)
    numbers = np.cumsum([len(panel.history[country]) for country in countries]) // rows
    return [countries[numbers == number].tolist() for number in np.unique(numbers)]


@contextmanager
def _notices_by_country(countries: Sequence[str]) -> Iterator[None]:
    """Sort the notices inside by country, since the tables are made for all countries at once."""
    places = {country: n for n, country in enumerate(countries)}
    with capture_notices() as notices:
        yield
    emit(sorted(notices, key=lambda notice: places.get(notice.country, -1)))
