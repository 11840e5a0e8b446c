"""`sovjax.fit` and `sovjax.calibration_problem`: from a panel to a `Fit`, or to what it solves."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import pandas as pd

from sovjax.calibration.problem import Problem, check_float64
from sovjax.data.panel import DateLike
from sovjax.data.read import Source
from sovjax.errors import DataWarning, InputError, recording, warn
from sovjax.estimation import stages
from sovjax.estimation.preparation import Prepared, prepare, sources_of
from sovjax.estimation.registry import procedure_for
from sovjax.estimation.warm import Warm
from sovjax.market.deltas import FXConvention
from sovjax.results.fit import Fit, load
from sovjax.runner.remote import connected

Earlier = Fit | str | os.PathLike[str]


def fit(
    model: str,
    panel: Source | Sequence[Source],
    *,
    countries: str | Sequence[str] | None = None,
    from_date: DateLike | None = None,
    to_date: DateLike | None = None,
    every: str | None = None,
    keep: str | Sequence[str] | None = None,
    as_published: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
    recovery: float | None = None,
    cds_premium: str | None = None,
    subset: str | None = None,
    convention: FXConvention | Mapping[str, FXConvention] | None = None,
    by_date: bool | None = None,
    persistent_errors: bool | None = None,
    bonds: Source | None = None,
    duration: float | None = None,
    shortest_bond: float | None = None,
    splits: Sequence[DateLike] | None = None,
    drift: str | None = None,
    window: float | None = None,
    terms: tuple[float, float] | None = None,
    floating: tuple[float, float] | None = None,
    target_premium: float | Sequence[float] | None = None,
    reserve_cost: float | Sequence[float] | None = None,
    smooth_pasting: bool | None = None,
    priors: Mapping[str, Any] | str | None = None,
    weight: float | None = None,
    start: Earlier | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Fit:
    """Estimate `model` for each country of `panel`, in float64.

    Args:
        model: "cdfx", "cdfx-central-tendency", "fx-barrier", "two-factor", "reserves",
            "strategic-default" or "hazard-curve".
        panel: A DataFrame or a CSV file's path, or a list of them to join by date and country.
        countries: Which to fit. All by default.
        from_date: The first date to use, as YYYY-MM-DD.
        to_date: The last.
        every: "week" or "month" keeps one row of each period, and "wednesday" that day's.
        keep: Quotes to use although they look mistyped or stale. Each entry is a country, a series
            or a date, or several joined by colons, as in "Brazil:cds_5y_bp:2020-03-31". "all"
            keeps every quote.
        as_published: Follow the paper's procedure, and not the best one.
        fixed: Parameters to hold, such as `{"jump_variance": 0.0}`.
        bounds: Ranges to search in place of the usual ones, such as `{"beta": (-1, 5)}`.
        starts: How many starting points each search tries. The default suits the model.
        recovery: The share of face value recovered on default. By default the panel's
            `recovery_pct`, or else the standard for the country's region.
        cds_premium: Whether a CDS spread is that of a "standard" contract (the default), or of a
            "continuous" premium.
        subset: For the CDFX models, fit only the "options", only the "cds", or the CDS and the
            "short" options.
        convention: For the CDFX models, what the option quotes mean: one for all, or by country,
            with "*" for the rest.
        by_date: For the CDFX models, calibrate each date on its own. A lone date always is.
        persistent_errors: For the CDFX models, make each series' pricing error an AR(1).
        bonds: For the barrier models, a DataFrame or CSV file of bond quotes.
        duration: In years: that of `spread_bp`, or for "reserves" the debt's term.
        shortest_bond: Leave out bonds with fewer years to run. 1 by default.
        splits: For "two-factor", the dates on which new periods start. The paper's by default.
        drift: For "two-factor": "fitted" (the default), "zero" or "parity".
        window: For "reserves", the years of history behind each estimate. 7 by default.
        terms: For "reserves", the least and most term to consider.
        floating: Likewise, the least and most floating share.
        target_premium: For "reserves", the premia to reach. 1%, 2% and 5% by default.
        reserve_cost: Likewise, the yearly costs of holding reserves to break even at.
        smooth_pasting: For "strategic-default", use the boundary that maximises net value.
        priors: By name, two numbers that hold 90% of a prior in place of the estimated one, or
            "none" to remove it. "none" alone removes them all. docs/priors.md has the names.
        weight: For the CDFX models, the power to which the likelihood is raised beside the priors.
            By default it is estimated from how far the pricing errors persist.
        start: An earlier fit of this model, or its directory, whose estimates the search starts
            from. They replace the usual starting points, unless `starts` is given too.
        scheduler: A Dask scheduler's address, or a Dask client, whose workers do the jobs.
        progress: Show progress on standard error.

    Raises:
        InputError: The panel or an argument cannot be used.
        FitError: No country could be fitted. If only some fail, see `Fit.failures`.
    """
    options: dict[str, Any] = {
        "countries": countries,
        "from_date": from_date,
        "to_date": to_date,
        "every": every,
        "keep": keep,
        "as_published": as_published,
        "fixed": fixed,
        "bounds": bounds,
        "starts": starts,
        "recovery": recovery,
        "cds_premium": cds_premium,
        "subset": subset,
        "convention": convention,
        "by_date": by_date,
        "persistent_errors": persistent_errors,
        "bonds": bonds,
        "duration": duration,
        "shortest_bond": shortest_bond,
        "splits": splits,
        "drift": drift,
        "window": window,
        "terms": terms,
        "floating": floating,
        "target_premium": target_premium,
        "reserve_cost": reserve_cost,
        "smooth_pasting": smooth_pasting,
        "priors": priors,
        "weight": weight,
        "progress": progress,
    }
    with connected(scheduler), recording() as warnings, jax.enable_x64(True):
        prepared, procedure = _prepare(model, panel, start, options), procedure_for(model)
        with prepared.accounted():
            outcomes = stages.estimate(procedure, prepared.panel, prepared.request)
        tables, failures = prepared.gather(outcomes, "fitted")
        tables |= procedure.pool(tables, prepared.request)
    tables = {name: tables[name] for name in procedure.tables if name in tables}
    return Fit(
        **prepared.fields(),
        tables=tables | prepared.screening_tables(),
        warnings=tuple(warnings),
        failures=failures,
        _sources=sources_of(prepared.panel, prepared.request),
    )


def calibration_problem(
    model: str, panel: Source | Sequence[Source], *, start: Earlier | None = None, **options: Any
) -> tuple[Problem, pd.DataFrame]:
    """What `fit` would calibrate with the same arguments, as a pytree; and a row for each lane.

    A lane is one independent calibration: a country, or its date, week or period. The table has
    its `country`, its first and last date as `start` and `date`, and for "two-factor" its `tenor`.

    Raises:
        InputError: The panel or an argument cannot be used, or JAX is not in float64.
        FitError: No country has enough data. One that has too few is left out, with a warning.
    """
    check_float64()
    prepared, procedure = _prepare(model, panel, start, options), procedure_for(model)
    countries, request = list(prepared.panel.countries), prepared.request
    inputs, failures = stages.read(procedure, countries, prepared.panel, request)
    prepared.report(failures, "posed", of_all=not inputs)
    posed = stages.pose(procedure, inputs, request)
    return jax.device_put(posed.problem), posed.lanes


def _prepare(
    model: str, panel: Source | Sequence[Source], start: Earlier | None, options: dict[str, Any]
) -> Prepared:
    if start is None:
        return prepare(model, panel, False, **options)
    if not isinstance(start, Fit | str | os.PathLike):
        raise InputError(f"start is a {type(start).__name__}. Give a Fit, or its directory.")
    earlier, procedure = start if isinstance(start, Fit) else load(start), procedure_for(model)
    if earlier.model != model:
        raise InputError(f"The start is a fit of {earlier.model}. Give one of {model}.")
    prepared, estimates = (
        prepare(model, panel, False, **options),
        procedure.estimates(earlier.tables),
    )
    spelt = {name.casefold(): name for name in prepared.panel.countries}
    known = estimates.assign(country=estimates["country"].str.casefold().map(spelt)).dropna(
        subset="country"
    )
    if known.empty:
        raise InputError(
            f"The start has only {', '.join(estimates['country'].unique())}. Give a fit of "
            f"{' or '.join(spelt.values())}, or leave it out."
        )
    if new := [name for name in spelt.values() if name not in set(known["country"])]:
        warn(f"The start lacks {', '.join(new)}, so the usual starts are tried there.", DataWarning)
    request = prepared.request._replace(warm=Warm(known, alone=options.get("starts") is None))
    label = "an earlier fit" if isinstance(start, Fit) else os.fspath(start)
    return prepared._replace(request=request, settings=prepared.settings | {"start": label})
