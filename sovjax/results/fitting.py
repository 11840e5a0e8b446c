"""`sovjax.fit` and `sovjax.calibration_problem`: from a panel to a `Fit`, or to what it solves."""

import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import pandas as pd

from sovjax.data.panel import Panel, PanelSource
from sovjax.errors import InputError
from sovjax.fitting.batch import WarmStart
from sovjax.fitting.estimation import by_type, estimate, read_to_fit, report_failures
from sovjax.fitting.joint import JointSpec, joint_start
from sovjax.fitting.preparation import prepare, resumable_run, settings_of
from sovjax.fitting.problem import Problem, check_float64
from sovjax.fitting.result import result_fields
from sovjax.fitting.spec import ModelSpec
from sovjax.notices import recording, warn
from sovjax.recipes import built_in_options, spec_for
from sovjax.results.fit import Fit, load
from sovjax.runner.progress import showing_progress
from sovjax.runner.remote import connected

EarlierFit = Fit | str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])


def _with_option_keywords(function: Function) -> Function:
    """List the built-in models' options in the signature, so that `help` and editors show them."""
    signature = inspect.signature(function)
    *named, others = signature.parameters.values()
    names = [name for options in built_in_options().values() for name in options.declarations()]
    keywords = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=False if name == "as_published" else None
        )
        for name in dict.fromkeys(names)
    ]
    function.__signature__ = signature.replace(parameters=[*named, *keywords, others])  # type: ignore[attr-defined]
    return function


@_with_option_keywords
def fit(
    model: str | ModelSpec,
    panel: PanelSource | None = None,
    *,
    start: EarlierFit | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Fit:
    """Estimate `model` for each country of `panel`, in float64.

    Args:
        model: "cdfx", "cdfx-central-tendency", "fx-barrier", "two-factor", "reserves",
            "strategic-default", "hazard-curve", "global-factor", an installed model's name, or
            your own `ModelSpec`.
        panel: A DataFrame or a CSV file's path, or a list of them to join by date and country. It
            may also be a dict of arrays by column. For "hazard-curve" with `bonds` it is optional,
            and may be or include files of Treasury yields, as they are downloaded.
        start: An earlier fit of this model, or its directory, whose estimates the search starts
            from. They replace the usual starting points, unless `starts` is given too.
        scheduler: A Dask scheduler's address, or a Dask client, whose workers do the jobs.
        progress: Whether to show progress on standard error.
        options: The fields of the model's `Options`, such as `countries`, `from_date`, `fixed` and
            `recovery`. The manual's page on fitting lists them. None stands for the default.

    Raises:
        InputError: The panel or an argument cannot be used.
        FitError: No country could be fitted. If only some fail, see `Fit.failures`.
    """
    spec = spec_for(model)
    with (
        connected(scheduler),
        showing_progress(progress),
        recording() as notices,
        jax.enable_x64(True),
    ):
        earlier = _earlier_fit(spec, start)
        screened, resolved = prepare(spec, panel, options)
        settings = settings_of(resolved, screened)
        warm_start = _warm_start(earlier, screened, options)
        if start is not None:
            settings["start"] = "an earlier fit" if isinstance(start, Fit) else os.fspath(start)
        with resumable_run(spec, screened, settings, warm_start):
            tables, failures = estimate(spec, screened, resolved, warm_start)
        report_failures(screened, failures, "fitted")
        tables |= spec.tabulate_pooled(tables, resolved)
    tables = {name: tables[name] for name in spec.tables if name in tables}
    return Fit(**result_fields(spec, screened, settings, tables, notices, failures))


def calibration_problem(
    model: str | ModelSpec,
    panel: PanelSource | None = None,
    *,
    start: EarlierFit | None = None,
    **options: Any,
) -> tuple[Problem, pd.DataFrame]:
    """Return the `Problem` that `fit` would solve with the same arguments, and its lanes.

    A lane is one independent calibration: a country, or its date, week or period. The table has a
    row for each, with its `country`, any `tenor`, its first date `start` and its last `date`.

    Raises:
        InputError: The panel or an argument cannot be used, or JAX is not in float64.
        FitError: No country has enough data. One that has too few is left out, with a warning.
    """
    check_float64()
    spec = spec_for(model)
    earlier = _earlier_fit(spec, start)
    with showing_progress(bool(options.pop("progress", False))):
        screened, resolved = prepare(spec, panel, options)
        inputs, failures = read_to_fit(spec, list(screened.countries), screened, resolved)
    report_failures(screened, failures, "used")
    if len(kinds := by_type(inputs)) > 1:
        choices = "; or ".join(", ".join(countries) for countries in kinds.values())
        raise InputError(
            "These countries have different kinds of quote, so they cannot share a problem. With "
            f"countries=, choose {choices}."
        )
    batch = spec.build_problem(list(inputs.values()), resolved)
    if warm_start := _warm_start(earlier, screened, options):
        batch = warm_start.applied_to(batch)
    return jax.device_put(batch.problem), batch.lanes


def _earlier_fit(spec: ModelSpec, start: EarlierFit | None) -> Fit | None:
    if start is None:
        return None
    if not isinstance(start, Fit | str | os.PathLike):
        raise InputError(f"start is a {type(start).__name__}. Give a Fit, or its directory.")
    earlier = start if isinstance(start, Fit) else load(start, spec)
    if earlier.model != spec.name:
        raise InputError(f"The start is a fit of {earlier.model}. Give one of {spec.name}.")
    return earlier


def _warm_start(earlier: Fit | None, panel: Panel, given: dict[str, Any]) -> WarmStart | None:
    if earlier is None:
        return None
    estimates = earlier._spec.estimates(earlier.tables)
    spellings = {name.casefold(): name for name in panel.countries}
    countries = estimates["country"].str.casefold().map(spellings)
    known = estimates.assign(country=countries).dropna(subset="country")
    if known.empty:
        raise InputError(
            f"The start has only {', '.join(estimates['country'].unique())}. Give a fit of "
            f"{' or '.join(panel.countries)}, or leave it out."
        )
    if lacking := [name for name in panel.countries if name not in set(known["country"])]:
        message = f"The start lacks {', '.join(lacking)}, so the usual starts are tried there."
        warn("start_lacks_country", message)
    warm_start = WarmStart(known, replaces_usual=given.get("starts") is None)
    return joint_start(warm_start) if isinstance(earlier._spec, JointSpec) else warm_start
