"""`sovjax.fit`: from a panel to a `Fit`, for any model."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from numbers import Integral, Real

import jax
import pandas as pd

from sovjax.data.panel import DateLike, load_panel
from sovjax.data.read import Source
from sovjax.errors import DataWarning, FitError, InputError, recording, warn
from sovjax.estimation.parameters import constrained
from sovjax.estimation.procedure import Request, Tables, procedure_for
from sovjax.estimation.result import Fit

STARTS = 6


def fit(
    model: str,
    panel: Source | Sequence[Source],
    *,
    countries: str | Sequence[str] | None = None,
    from_date: DateLike | None = None,
    to_date: DateLike | None = None,
    every: str | None = None,
    as_published: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
    recovery: float | None = None,
    progress: bool = False,
) -> Fit:
    """Estimate `model` for each country of `panel`, in float64.

    Args:
        model: "cdfx".
        panel: A DataFrame or a CSV file's path, or a list of them to join by date and country.
        countries: Which to fit. All by default.
        from_date, to_date: The first and last date to use, as YYYY-MM-DD.
        every: "week" or "month" keeps one row of each period.
        as_published: Follow the paper's procedure, and not the best one.
        fixed: Parameters to hold, such as `{"jump_variance": 0.0}`.
        bounds: Ranges to search in place of the usual ones, such as `{"beta": (-1, 5)}`.
        starts: How many searches to run for each country. Six by default.
        recovery: The share of face value recovered on default. The paper's by default.
        progress: Show progress on standard error.

    Raises:
        InputError: The panel or an argument cannot be used.
        FitError: No country could be fitted. If only some fail, see `Fit.failures`.
    """
    procedure = procedure_for(model)
    request = Request(
        parameters=constrained(procedure.parameters, fixed or {}, bounds or {}),
        as_published=bool(as_published),
        starts=_checked_starts(STARTS if starts is None else starts),
        recovery=_checked_recovery(procedure.recovery if recovery is None else recovery),
        progress=progress,
    )
    with recording() as warnings, jax.enable_x64(True):
        loaded = load_panel(
            panel, procedure.kinds, countries=countries, start=from_date, end=to_date, every=every
        )
        outcomes = procedure.estimate(loaded, request)
        fitted = {name: each for name, each in outcomes.items() if not isinstance(each, str)}
        failures = {name: each for name, each in outcomes.items() if isinstance(each, str)}
        reasons = [f"{country} was not fitted: {why}" for country, why in failures.items()]
        if not fitted:
            raise FitError(f"{loaded.source}: " + "\n".join(reasons))
        for reason in reasons:
            warn(reason, DataWarning)
    limits = {p.name: [p.lower, p.upper] for p in request.parameters}
    settings = {
        "source": loaded.source,
        "countries": list(loaded.countries),
        "from_date": from_date and str(from_date)[:10],
        "to_date": to_date and str(to_date)[:10],
        "every": every,
        "as_published": request.as_published,
        "fixed": {name: limits[name][0] for name in fixed or {}},
        "bounds": {name: pair for name, pair in limits.items() if name not in (fixed or {})},
        "starts": request.starts,
        "recovery": request.recovery,
    }
    return Fit(
        model=model,
        settings=settings,
        versions={package: version(package) for package in ("sovjax", "jax")},
        tables={name: _stacked(fitted, name) for name in procedure.tables},
        panel=pd.concat(loaded.countries.values(), ignore_index=True),
        warnings=tuple(warnings),
        failures=failures,
    )


def _checked_starts(starts: int) -> int:
    if not isinstance(starts, Integral) or starts < 1:
        raise InputError(f"starts is {starts!r}. Give a whole number, 1 or more.")
    return int(starts)


def _checked_recovery(recovery: float) -> float:
    if not (isinstance(recovery, Real) and 0 <= float(recovery) < 1):
        raise InputError(
            f"recovery is {recovery!r}. Give a decimal from 0 to below 1: 0.4 for 40%."
        )
    return float(recovery)


def _stacked(fitted: Mapping[str, Tables], name: str) -> pd.DataFrame:
    parts = [tables[name].assign(country=country) for country, tables in fitted.items()]
    table = pd.concat(parts, ignore_index=True)
    keys = [key for key in ("date", "country") if key in table]
    return table[keys + [column for column in table if column not in keys]]
