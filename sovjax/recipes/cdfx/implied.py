"""What a CDFX model implies, exactly: its quotes, default curves, loadings and prices of risk."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.fitting.likelihood import YEARS, Quotes
from sovjax.market.cds import quarterly_cds_spread, quoted_spread
from sovjax.market.curves import Curve
from sovjax.market.option_quotes import Layout, model_vols, quotes_of, smiles_of
from sovjax.models.affine import Exponent
from sovjax.models.domains import replaced
from sovjax.numerics.arrays import along_new_axis, known_or
from sovjax.recipes.cdfx.variants import Variant

_FIVE_YEARS = list(YEARS).index(5)


class ModelQuotes(NamedTuple):
    """The quotes that a model would make, and the vols behind them."""

    quotes: dict[str, Array]  # by column, in its units
    vols: Array  # in decimals, with the layout's options on the last axis
    market_vols: Array  # the same, and NaN for a wing that lacks either of its quotes


def model_quotes(
    model: Any,
    layout: Layout,
    quotes: Quotes,
    data: Any,
    *,
    quarterly: bool = False,
    vol_errors: Any = None,
) -> ModelQuotes:
    """Return the quotes that a model would make, on the dates of a lane's `quotes` and `data`.

    `data` is a `FilterData` or a `SurfaceData`. `quarterly` prices CDS by the paper's sums. A
    simulation adds `vol_errors` to the vols.
    """
    usd = Curve(data.curve_times, data.forwards)
    smiles = smiles_of(layout, quotes, usd, data.flags)
    vols = smiles.vols
    modelled = {}
    if layout.tenors:
        vols = model_vols(model, layout, smiles)
        if vol_errors is not None:
            vols = jnp.maximum(known_or(vols, smiles.vols) + vol_errors, 1e-4)
        modelled = quotes_of(layout, vols, smiles.deltas, data.flags)
    if quarterly:
        spreads: Any = [quarterly_cds_spread(model, tenor, usd) for tenor in layout.cds_tenors]
    elif not layout.cds:
        spreads = []
    elif data.maturities is None:
        years = along_new_axis(np.array(layout.cds_tenors), vols.ndim - 1)
        spreads = quoted_spread(model, years, usd, False)
    else:
        spreads = quoted_spread(model, jnp.moveaxis(data.maturities, -1, 0), usd, True)
    modelled |= {name: 1e4 * spread for name, spread in zip(layout.cds, spreads, strict=True)}
    has_wing = smiles.has_skew & smiles.has_smile
    is_quoted = jnp.concatenate([smiles.has_straddle, has_wing, has_wing], axis=-1)
    return ModelQuotes(modelled, vols, jnp.where(is_quoted, smiles.vols, jnp.nan))


def default_curves_and_loadings(model: Any) -> tuple[Array, Array, Exponent]:
    """Return dates x `YEARS` of default probabilities, the currency's share, and the loadings.

    The share is the part of the five-year zero-recovery spread that beta v causes. XLA compiles the
    Riccati equations anew for each use, so all three come from one.
    """

    def loadings_at(theta_v: Array) -> Exponent:
        return replaced(model, theta_v=theta_v).spread_loadings(YEARS[:, None])

    # The spread is linear in theta_v and in v, so their terms are its part from the currency.
    loadings, from_theta = jax.jvp(loadings_at, (model.theta_v,), (model.theta_v,))
    spreads = loadings.at(model._state)
    from_currency = from_theta.constant + loadings.loadings[0] * model.v
    without_tail = spreads[_FIVE_YEARS] - model.tail_step * jnp.maximum(1 - model.horizon / 5, 0)
    share = from_currency[_FIVE_YEARS] / jnp.where(without_tail == 0, 1, without_tail)
    return -jnp.expm1(-YEARS * spreads.T), share, loadings


def derived_names(variant: Variant) -> list[str]:
    """Return the names of the prices of risk, the long-run intensities and the devaluation."""
    others = ["long_run_intensity", "long_run_intensity_physical", "devaluation_on_default"]
    return [f"gamma_{factor}" for factor in variant.factors] + others


def derived_quantities(
    variant: Variant, names: tuple[str, ...], values: Array, last_model: Any
) -> tuple[Array, Array]:
    """Return the quantities of `derived_names`, and their Jacobian in the `values`."""

    def derived(values: Array) -> Array:
        named = dict(zip(names, values, strict=True))
        model = replaced(last_model, **{p.name: named[p.name] for p in variant.pricing})
        risk_neutral = [named[f"kappa_{factor}"] for factor in variant.factors]
        physical = [named[name] for name in variant.physical]
        long_run = [model.long_run_intensity(*kappas) for kappas in (risk_neutral, physical)]
        prices_of_risk = model.market_prices_of_risk(*physical)
        return jnp.stack([*prices_of_risk, *long_run, model.devaluation_on_default()])

    # A tail's intensity is a rule of thumb, and has no standard error.
    is_tail = (last_model.horizon > 0) & (np.array(derived_names(variant)) == "long_run_intensity")
    quantities = jnp.where(is_tail, last_model.long_run_intensity(), derived(values))
    return quantities, jnp.where(is_tail[:, None], 0, jax.jacfwd(derived)(values))
