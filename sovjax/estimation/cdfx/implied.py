"""What the estimates imply beside the quotes: default curves, loadings and prices of risk."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.cdfx.variants import Variant
from sovjax.estimation.cdfx.model_quotes import on_dates
from sovjax.estimation.tables import YEARS
from sovjax.models.affine import Exponent
from sovjax.models.domains import replaced
from sovjax.models.tail import with_extrapolated_tail

_FIVE = list(YEARS).index(5)


class Curves(NamedTuple):
    """By date."""

    defaults: Any  # at each of `YEARS`
    tail_step: Any
    currency_share: Any  # of the five-year zero-recovery spread, which beta v causes


class Implied(NamedTuple):
    curves: Curves
    loadings: Exponent  # on the last date, as are the next
    derived: Array  # in the order of `derived_names`
    slopes: dict[str, Array]  # of those, in each parameter


def derived_names(variant: Variant) -> list[str]:
    others = ["long_run_intensity", "long_run_intensity_physical", "devaluation_on_default"]
    return [f"gamma_{x}" for x in variant.factors] + others


def implied_by(
    model: Any, variant: Variant, values: Mapping[str, float], dates: int, horizon: float
) -> Implied:
    """From a `model` with its factors by date, of which so many are not padding."""
    physical = [values[name] for name in variant.physical]
    return on_dates(len(model.v), _implied_by, model, physical, dates - 1, horizon)


def curves_by_date(model: Any, horizon: Array) -> Curves:
    return _curves_and_loadings(with_extrapolated_tail(model, horizon))[0]


def _implied_by(by_date: Any, physical: list[float], last: Array, horizon: Array) -> Implied:
    curves, loadings = _curves_and_loadings(by_date := with_extrapolated_tail(by_date, horizon))
    model = jax.tree.map(lambda field: field[last] if field.ndim else field, by_date)
    kappas = [f"kappa_{x}" for x in model._factors]
    fields = [x for x in vars(model) if x.startswith(("kappa", "theta", "sigma", "beta", "jump"))]

    def derived(values: Array) -> Array:
        own, real = (
            replaced(model, **dict(zip(fields, values, strict=False))),
            values[len(fields) :],
        )
        long_run = (own.long_run_intensity(*k) for k in ([getattr(own, x) for x in kappas], real))
        return jnp.stack(
            [*own.market_prices_of_risk(*real), *long_run, own.devaluation_on_default()]
        )

    values = jnp.stack([*(getattr(model, x) for x in fields), *physical])
    # A tail's intensity is a rule of thumb, and has no standard error.
    tail = (horizon > 0) & (np.arange(len(kappas) + 3) == len(kappas))
    found = jnp.where(tail, model.long_run_intensity(), derived(values))
    slopes = jnp.where(tail, 0, jax.jacfwd(derived)(values).T)
    names = fields + [f"{x}_physical" for x in kappas]
    loadings = jax.tree.map(lambda x: x[:, last], loadings)
    return Implied(curves, loadings, found, dict(zip(names, slopes, strict=True)))


def _curves_and_loadings(model: Any) -> tuple[Curves, Exponent]:
    """XLA compiles the Riccati equations anew for each use, so all of these share one."""

    def loadings_at(theta_v: Array) -> Exponent:
        return replaced(model, theta_v=theta_v).spread_loadings(YEARS[:, None])

    # The spread is linear in theta_v and in v, so their terms are its part from the currency.
    loadings, from_theta = jax.jvp(loadings_at, (model.theta_v,), (model.theta_v,))
    spreads, from_v = (
        loadings.at(model._state),
        from_theta.constant + loadings.loadings[0] * model.v,
    )
    own = spreads[_FIVE] - model.tail_step * jnp.maximum(1 - model.horizon / 5, 0)
    share = from_v[_FIVE] / jnp.where(own == 0, 1, own)
    return Curves(-jnp.expm1(-YEARS * spreads.T), model.tail_step, share), loadings
