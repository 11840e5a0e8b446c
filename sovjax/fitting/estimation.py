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
from sovjax.fitting.groups import Group, groups_are_jobs, groups_of_one_shape
from sovjax.fitting.joint import JointSpec, without_peers
from sovjax.fitting.refinement import run_with_refinement
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import joined
from sovjax.notices import Notice, capture_notices, emit
from sovjax.runner.jobs import map_jobs, result_or_reason
from sovjax.runner.machine import available_resources
from sovjax.runner.progress import stage

Failures = dict[str, str]  # by country, why it has no result

_BYTES_PER_GROUP = 3e8  # about what its inputs and tables take while they are made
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
    if isinstance(spec, JointSpec):
        whole = Group(list(panel.countries), [], panel)
        return _estimate_group(spec, options, (whole, warm_start))
    groups = groups_of_one_shape(panel, spec.rows_per_batch)
    job = partial(_estimate_group, spec, options.without_data())
    items = [(group, _warm_start_of(group, warm_start)) for group in groups]
    if groups_are_jobs(panel):
        # With a job to spare, the cores have work while one job compiles what the others need.
        at_once = available_resources().at_once(_BYTES_PER_GROUP) + 1
        parts = map_jobs(job, items, "Fitting", at_once=at_once)
    else:
        parts = list(map(job, items))
    failures = {country: why for _, failed in parts for country, why in failed.items()}
    tables = joined(tables for tables, _ in parts)
    return tables, {name: failures[name] for name in panel.countries if name in failures}


def _warm_start_of(group: Group, warm_start: WarmStart | None) -> WarmStart | None:
    if warm_start is None:
        return None
    estimates = warm_start.estimates
    return warm_start._replace(estimates=estimates[estimates["country"].isin(group.countries)])


def _estimate_group(
    spec: ModelSpec, options: Any, item: tuple[Group, WarmStart | None]
) -> tuple[Tables, Failures]:
    group, warm_start = item
    inputs, unread = read_to_fit(spec, group.countries, group.panel, options)
    if not inputs:
        return {}, unread
    templates: dict[str, Any] = {}
    if group.templates:
        with capture_notices():  # their own groups give their warnings
            templates, _ = read_countries(spec.read, group.templates, group.panel, options)
    parts = []
    for kind, alike in by_type(inputs).items():
        padding = by_type(templates).get(kind, {})
        run = partial(_estimate_batch, spec, group.panel, alike, padding, warm_start)
        tables, unsolved = run_with_refinement(spec, run, list(alike), options)
        parts.append(tables)
        unread |= unsolved
    return joined(parts), unread


def _estimate_batch(
    spec: ModelSpec,
    panel: Panel,
    inputs: dict[str, Any],
    templates: dict[str, Any],
    warm_start: WarmStart | None,
    countries: Sequence[str],
    options: Any,
) -> tuple[Tables, Failures]:
    inputs = {country: inputs[country] for country in countries}
    batch = spec.build_problem([*inputs.values(), *templates.values()], options)
    if templates:
        batch = batch.take(batch.lanes["country"].isin(countries).to_numpy())
    if warm_start:
        batch = warm_start.applied_to(batch)
    solved = solve(inputs, batch, for_outputs=spec.tabulates_outputs)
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


def read_to_fit(
    spec: ModelSpec, countries: Sequence[str], panel: Panel, options: Any
) -> tuple[dict[str, Any], Failures]:
    """Do `read_countries` with the spec's `read`. A joint model also needs each to have peers."""
    inputs, failures = read_countries(spec.read, countries, panel, options)
    if isinstance(spec, JointSpec):
        failures |= without_peers(spec, panel, inputs)
    return {name: inputs[name] for name in inputs if name not in failures}, failures


def by_type(inputs: Mapping[str, Any]) -> dict[type, dict[str, Any]]:
    """Return the countries' inputs in the groups that can share a problem."""
    groups: dict[type, dict[str, Any]] = {}
    for country, own in inputs.items():
        groups.setdefault(type(own), {})[country] = own
    return groups


def drop_failed_countries(
    spec: ModelSpec, solved: SolvedBatch, options: Any
) -> tuple[Any, Failures]:
    """Return the batch without the countries that lack an estimate, or None if all do.

    A rolling model needs one in some lane of a country, and any other in every lane.
    """
    lanes = solved.batch.lanes.assign(failed=np.isnan(solved.estimate.objective))
    rule: Any = "all" if spec.is_rolling(options) else "any"
    failed = lanes.groupby("country", sort=False)["failed"].transform(rule).to_numpy(bool)
    is_built_in = type(spec).__module__.startswith("sovjax.")
    reason = _NO_ESTIMATE if is_built_in else f"{_NO_ESTIMATE} {_NAN_HINT}"
    failures = dict.fromkeys(lanes["country"][failed], reason)
    if not failures:
        return solved, failures
    if isinstance(spec, JointSpec):
        return None, dict.fromkeys(solved.inputs, reason)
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


@contextmanager
def _notices_by_country(countries: Sequence[str]) -> Iterator[None]:
    """Sort the notices inside by country, since the tables are made for all countries at once."""
    places = {country: n for n, country in enumerate(countries)}
    with capture_notices() as notices:
        yield
    emit(sorted(notices, key=lambda notice: places.get(notice.country, -1)))
