"""One country's parameters: the paper's, from its debt ratio, or those that fit its spreads."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import brentq

from sovjax.calibration.parameters import Parameter
from sovjax.errors import FitError
from sovjax.estimation.least_squares import Found, fit_errors
from sovjax.jobs import map_rows
from sovjax.models.strategic_default import StrategicDefault

# Those with equal bounds are the paper's choices, which spreads cannot tell from the debt service.
PARAMETERS = (
    Parameter("debt_service", 1e-12, 1e15, 1e-12, (1e-12, inf)),  # on the last date
    Parameter("debt_growth", -0.3, 0.3, 0.05, prior=(-0.1, 0.15)),
    Parameter("growth", -0.5, 0.5, 0.05, prior=(-0.1, 0.05)),
    Parameter("vol", 0.01, 5.0, 0.01, (1e-6, inf)),  # measured, unless the user says otherwise
    Parameter("rate", 0.001, 0.5, 0.01, (1e-6, inf)),  # likewise
    Parameter("sanction", 0.02, 0.02, 0.02, (1e-6, inf)),
    Parameter("debt_benefit", 0.4, 0.4, 0.3, (0.0, 0.999)),
    Parameter("bargaining_power", 0.7, 0.7, 0.3, (0.0, 0.999)),
)
NAMES = [parameter.name for parameter in PARAMETERS]
DAYS_AT_ONCE = 1024
Limits = Mapping[str, Parameter]

_USUAL = dict(zip(NAMES, PARAMETERS, strict=True))
_PAPER = {"debt_growth": 0.0, "growth": 0.0005}
_LEAST_GAP = 1e-4  # between the rate and growth
_STARTS = np.array([(0.3, 0.0), (0.05, -0.08), (1.0, 0.02)])  # service over revenue, and growth


def model_on(days: Any, values: Any, smooth_pasting: bool) -> StrategicDefault:
    """`days` is dates x (revenue, years from the last date). `values` follow `NAMES`."""
    service, debt_growth, *others = values
    service = service * jnp.exp(debt_growth * days[:, 1])
    return StrategicDefault(days[:, 0], service, *others, smooth_pasting=smooth_pasting)


def revenue_and_time(days: pd.DataFrame, last: pd.Timestamp) -> np.ndarray:
    return np.column_stack([days["revenue"], (pd.DatetimeIndex(days.index) - last).days / 365])


def measured_limits(days: pd.DataFrame, limits: Limits, *, as_published: bool) -> Limits:
    """With the vol and rate held at the sample's, and growth kept below the rate."""
    held = {"vol": days["return"].std(), "rate": days["treasury"].mean()}
    limits = dict(limits)
    for name, value in (held | (_PAPER if as_published else {})).items():
        if limits[name] == _USUAL[name]:
            if not limits[name].lower <= value <= limits[name].upper:
                source = "equity" if name == "vol" else "a column such as usd_5y_pct"
                found = "missing" if np.isnan(value) else f"{value:.2g}"
                raise FitError(
                    f"the {name} from {source} is {found}. Check that, or give it (--fix {name}=X)."
                )
            limits[name] = limits[name]._replace(lower=value, upper=value)
    growth, rate = limits["growth"], limits["rate"].lower
    if growth.lower >= rate:
        raise FitError(
            f"growth of {growth.lower:g} is not below the rate of {rate:.4g}, so the economy has "
            "no finite value. Lower it, or raise the rate (--fix rate=X)."
        )
    upper = max(min(growth.upper, rate - _LEAST_GAP), growth.lower)
    return limits | {"growth": growth._replace(upper=upper)}


def fit_spreads(
    days: pd.DataFrame,
    last: pd.Timestamp,
    limits: Limits,
    options: Mapping[str, Any],
    *,
    infer: bool = True,
) -> Found:
    """Least squares in basis points, on the dates that have a spread."""
    limits = measured_limits(days, limits, as_published=False)
    quoted = days.dropna(subset="spread")
    rows = np.column_stack([revenue_and_time(quoted, last), quoted["spread"]])
    starts = np.tile([(p.lower + p.upper) / 2 for p in limits.values()], (options["starts"], 1))
    share, growth = np.resize(_STARTS, (len(starts), 2)).T
    starts[:, 0] = share * quoted["revenue"].min() / 2 ** (np.arange(len(starts)) // len(_STARTS))
    starts[:, 2] = growth
    errors = partial(_errors_and_slopes, smooth_pasting=options["smooth_pasting"])
    return fit_errors(
        lambda values: map_rows(errors, rows, values, size=DAYS_AT_ONCE),
        [*limits.values()],
        starts,
        infer=infer,
    )


def errors_bp(rows: Array, values: Array, smooth_pasting: bool) -> Array:
    """Model less market. `rows` are those of `revenue_and_time`, and then the spread."""
    return 1e4 * (model_on(rows, values, smooth_pasting).perpetual_spread() - rows[:, 2])


@partial(jax.jit, static_argnames="smooth_pasting")
def _errors_and_slopes(rows: Array, values: Array, smooth_pasting: bool) -> tuple[Array, Array]:
    def errors(values: Array) -> tuple[Array, Array]:
        return (errors_bp(rows, values, smooth_pasting)[:, None],) * 2

    return jax.jacfwd(errors, has_aux=True)(values)[::-1]


def match_debt_ratio(days: pd.DataFrame, limits: Limits, smooth_pasting: bool) -> Found:
    """The least debt service at which debt over the economy's value averages the debt ratio."""
    limits = measured_limits(days, limits, as_published=True)
    service, *others = limits.values()
    if ranged := [p.name for p in others if p.lower < p.upper]:
        raise FitError(f"without fitting to spreads, {ranged[0]} needs one value. Use --fix.")
    values = np.array([p.lower for p in limits.values()])
    if service.lower < service.upper:
        values[0] = np.clip(_service(days, values, smooth_pasting), *service[1:3])
    rows = [
        {"parameter": name, "estimate": value, "std_error": np.nan, "status": "fixed"}
        for name, value in zip(NAMES, values, strict=True)
    ]
    return Found(values, rows)


def _service(days: pd.DataFrame, values: np.ndarray, smooth_pasting: bool) -> float:
    target, rows = days["debt_ratio"].mean(), revenue_and_time(days, days.index[-1])
    if np.isnan(target):
        raise FitError(
            "there is no debt_to_gdp_pct to set the debt service from. Add it, or give the service "
            "in the units of equity (--fix debt_service=X)."
        )
    ratios = partial(_debt_ratios, smooth_pasting=smooth_pasting)

    def at(service: float) -> tuple[np.ndarray, np.ndarray]:
        return map_rows(ratios, rows, np.r_[service, values[1:]], size=DAYS_AT_ONCE)

    def excess(service: float) -> float:
        return float(at(service)[0].mean() - target)

    # Debt's value peaks and then falls as its service rises, so walk up from almost none.
    low = 1e-4 * target * days["revenue"].min()
    while excess(1.2 * low) < 0:
        low *= 1.2
        if at(low)[1].mean() > 0.5:
            raise FitError(
                f"no debt service short of default gives a debt ratio of {target:.0%}. Check "
                "debt_to_gdp_pct, or fit to spread_bp."
            )
    return brentq(excess, low, 1.2 * low, rtol=1e-12)


@partial(jax.jit, static_argnames="smooth_pasting")
def _debt_ratios(rows: Array, values: Array, smooth_pasting: bool) -> tuple[Array, Array]:
    """Debt over the economy's value, and whether each date is in default."""
    model = model_on(rows, values, smooth_pasting)
    return model.debt_value() / model.economy_value(), model.revenue <= model.boundary()
