"""One country's limits: what is measured, and the paper's debt service from its debt ratio."""

from collections.abc import Mapping
from functools import partial

import jax
import numpy as np
import pandas as pd
import scipy  # which loads its optimisers on first use
from jax import Array

from sovjax.errors import FitError
from sovjax.fitting.parameters import Parameter
from sovjax.recipes.strategic_default.likelihood import NAMES, PARAMETERS, model_on
from sovjax.runner.rows import map_rows

_DAYS_AT_ONCE = 1024
Limits = Mapping[str, Parameter]

_USUAL = dict(zip(NAMES, PARAMETERS, strict=True))
_PAPER = {"debt_growth": 0.0, "growth": 0.0005}
_LEAST_GAP = 1e-4  # between the rate and growth


def revenue_and_time(days: pd.DataFrame, last: pd.Timestamp) -> np.ndarray:
    return np.column_stack([days["revenue"], (pd.DatetimeIndex(days.index) - last).days / 365])


def measured_limits(days: pd.DataFrame, limits: Limits, *, as_published: bool = False) -> Limits:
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


def match_debt_ratio(days: pd.DataFrame, limits: Limits, smooth_pasting: bool) -> Limits:
    """All held, at the least service at which debt over the economy's value averages the ratio."""
    limits = measured_limits(days, limits, as_published=True)
    service, *others = limits.values()
    if ranged := [p.name for p in others if p.lower < p.upper]:
        raise FitError(f"without fitting to spreads, {ranged[0]} needs one value. Use --fix.")
    values = np.array([p.lower for p in limits.values()])
    if service.lower < service.upper:
        values[0] = np.clip(_service(days, values, smooth_pasting), *service[1:3])
    return {**limits, service.name: service._replace(lower=values[0], upper=values[0])}


def _service(days: pd.DataFrame, values: np.ndarray, smooth_pasting: bool) -> float:
    target, rows = days["debt_ratio"].mean(), revenue_and_time(days, days.index[-1])
    if np.isnan(target):
        raise FitError(
            "there is no debt_to_gdp_pct to set the debt service from. Add it, or give the service "
            "in the units of equity (--fix debt_service=X)."
        )
    ratios = partial(_debt_ratios, smooth_pasting=smooth_pasting)

    def at(service: float) -> tuple[np.ndarray, np.ndarray]:
        return map_rows(ratios, rows, np.r_[service, values[1:]], size=_DAYS_AT_ONCE)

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
    return scipy.optimize.brentq(excess, low, 1.2 * low, rtol=1e-12)


@partial(jax.jit, static_argnames="smooth_pasting")
def _debt_ratios(rows: Array, values: Array, smooth_pasting: bool) -> tuple[Array, Array]:
    """Debt over the economy's value, and whether each date is in default."""
    model = model_on(rows, values, smooth_pasting)
    return model.debt_value() / model.economy_value(), model.revenue <= model.boundary()
