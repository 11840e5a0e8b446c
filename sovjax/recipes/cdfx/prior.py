"""The CDFX models' prior, most of which is on what the parameters imply for observable things.

The curves' shapes are judged on a few typical dates. The factors there are read straight off the
quotes, so the prior needs no filter.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.market.black import deviation_vega
from sovjax.models.currency_credit import contour_and_survival
from sovjax.numerics.fourier import midpoint_rule
from sovjax.numerics.trig import cos_sin
from sovjax.priors.cds_curve import PIVOT
from sovjax.priors.sinh_normal import SinhNormal
from sovjax.priors.vol_curve import LONG_TENOR
from sovjax.recipes.cdfx.variants import Variant

# These two price an option at the money to a hundredth of a vol point.
_NODES = 16
_REACH = 7.0
_FLOOR = 0.05  # under the credit factors, as a share of the date's hazard


class NormalTerm(NamedTuple):
    """A normal prior, as arrays that can switch it off in one lane."""

    mean: Any
    precision: Any  # 0 for a prior that does not apply

    def log_density(self, value: Array) -> Array:
        """Return it up to a constant."""
        return -self.precision * (value - self.mean) ** 2 / 2


class ShapePrior(NamedTuple):
    """A prior on a curve's shape over the typical dates."""

    mean: Any  # by date
    sd: Any  # likewise
    observations: Any  # effective sample sizes: for the mean score, and for their variance

    def log_density(self, shapes: Array) -> Array:
        """Return it up to a constant."""
        scores = (shapes - self.mean) / self.sd
        return -self.observations @ jnp.stack([scores.mean() ** 2, scores.var()]) / 2


class CountryPrior(NamedTuple):
    """One country's prior. The first four fields describe its typical dates."""

    vols: Any  # at the money, in decimals
    vol_tenor: Any
    hazards: Any  # the mean up to the CDS's tenor
    cds_tenor: Any
    cds_curve: ShapePrior  # of ln(five-year spread / one-year spread)
    vol_curve: ShapePrior  # of ln(one-year vol) less `vol_elasticity` times ln(the shorter vol)
    vol_elasticity: Any
    devaluation: NormalTerm  # of the dollar's rise on default
    jump_mean: NormalTerm  # the approximation to that which is the parameter's own prior
    long_run_intensity: NormalTerm
    long_run_variance: NormalTerm
    parameters: SinhNormal  # each field is by parameter
    has_prior: Any  # by parameter
    weight: Any  # of the likelihood


def log_parameter_prior(prior: CountryPrior, values: Array) -> Array:
    """Return the log density of the priors on single parameters."""
    return jnp.sum(jnp.where(prior.has_prior, prior.parameters.log_prob(values), 0))


def log_market_prior(
    prior: CountryPrior, variant: Variant, values: Mapping[str, Array], nodes: int
) -> Array:
    """Return the log density of the priors on the two curves, the devaluation and the long run."""
    model = variant.pricer(values, [0.0] * len(variant.factors), 0.0, nodes)
    tenors = jnp.stack([prior.vol_tenor, LONG_TENOR])[:, None]
    u, weights = midpoint_rule(_REACH / (prior.vols.min() * jnp.sqrt(tenors[:, 0])), _NODES)
    years = jnp.stack([prior.cds_tenor, 1.0, PIVOT])
    options, hazards = contour_and_survival(model, u, tenors, years)
    states = _typical_states(prior, values, hazards[:, 0] / prior.cds_tenor)

    one_year, five_years = jnp.log(jnp.maximum(hazards[:, 1:].T @ states, 1e-12))
    short, long = jnp.log(_straddle_vols(options, states, u, weights, prior.vols, tenors))
    physical = [values[name] for name in variant.physical]
    intensity = jnp.mean(values["beta"] * states[1] + states[2])
    long_run = jnp.maximum(model.long_run_intensity(*physical), 1e-9) / intensity.clip(1e-9)
    variance = values["theta_v"] / physical[0] / states[1].mean()

    # A sampler needs a prior for `jump_mean` alone. This turns that one into the devaluation's.
    log_rise = values["jump_mean"] - values["jump_variance"] / 2
    log_jacobian = jnp.where(prior.devaluation.precision > 0, log_rise, 0)
    devaluation = prior.devaluation.log_density(jnp.expm1(log_rise)) + log_jacobian
    devaluation -= prior.jump_mean.log_density(values["jump_mean"])
    return (
        prior.cds_curve.log_density(five_years - one_year - np.log(PIVOT))
        + prior.vol_curve.log_density(long - prior.vol_elasticity * short)
        + devaluation
        + prior.long_run_intensity.log_density(jnp.log(long_run))
        + prior.long_run_variance.log_density(jnp.log(jnp.maximum(variance, 1e-9)))
    )


def _typical_states(prior: CountryPrior, values: Mapping[str, Array], loadings: Array) -> Array:
    """Return a row of ones and the factors, by date, from the `loadings` of the CDS's hazard."""
    v = prior.vols**2
    # A central tendency holds z at the level to which it reverts.
    credit = [jnp.ones(()), *[values["kappa_z_physical"]] * (len(loadings) - 3)]
    unexplained = prior.hazards - loadings[0] - loadings[1] * v
    floor = _FLOOR * prior.hazards
    z = floor * jax.nn.softplus(unexplained / floor) / (loadings[2:] @ jnp.stack(credit))
    return jnp.stack([jnp.ones_like(v), v, *(share * z for share in credit)])


def _straddle_vols(
    exponents: Array, states: Array, u: Array, weights: Array, guess: Array, tenors: Array
) -> Array:
    """Return tenors x dates of vols at the forward. There a price is nearly linear in its vol."""
    decay, phase = (jnp.einsum("ftu,fd->tdu", x, states) for x in (exponents.real, exponents.imag))
    deviations = guess * jnp.sqrt(tenors)
    black = jnp.exp(-(deviations[..., None] ** 2) * (u[:, None] ** 2 + 0.25) / 2)
    price_gaps = jnp.sum(weights[:, None] * (black - jnp.exp(-decay) * cos_sin(phase)[0]), axis=-1)
    vols = guess + price_gaps / (deviation_vega(0 * deviations, deviations) * jnp.sqrt(tenors))
    return jnp.maximum(vols, guess / 100)
