"""Everything in the measurement equations that depends on the data alone.

Given the characteristic function at fixed nodes, an option price is a weighted sum. So is each
CDS leg, given survival at fixed times. The weights are computed here, once, outside the search.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from sovjax.fitting.likelihood import Quotes
from sovjax.market.black import deviation_vega
from sovjax.market.cds import quarterly_rule, standard_annuity
from sovjax.market.cds_dates import ROLL
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, pillar_strike
from sovjax.market.option_quotes import Layout, Smiles, smiles_of, stacked_columns
from sovjax.numerics.arrays import known_or
from sovjax.numerics.fourier import midpoint_rule
from sovjax.numerics.trig import cos_sin
from sovjax.recipes.cdfx.options import NODES
from sovjax.recipes.cdfx.prior import CountryPrior
from sovjax.recipes.cdfx.proxies import Proxy, cds_proxy, straddle_proxy

_REACH = 14.0  # the last of `NODES` nodes, in inverse deviations of the calmest date
_NO_CDS = 5.0  # years: the horizon of the survival curve when no CDS is fitted
# A wing's observations x (put, call): with both its quotes, its risk reversal, its butterfly.
_WING_MIXING = np.array([np.eye(2), [[-1, 1], [0, 0]], [[0.5, 0.5], [0, 0]]])


class FilterData(NamedTuple):
    """A country's data beside its quotes. Dates beyond its last are padding."""

    elapsed: Any  # years since the date before
    is_date: Any  # False for padding
    in_sample: Any  # the first dates, which set the scales. An update adds dates after them
    curve_times: Any
    forwards: Any
    recovery: Any
    flags: Flags  # by option tenor
    maturities: Any  # dates x CDS tenors, in years. None for a continuous premium
    horizon: Any  # after which the pricing model levels off; 0 for never
    prior: CountryPrior | None = None


class Dated(NamedTuple):
    """Each field has the dates on its last axis, along which a CPU vectorises."""

    strikes: Any  # tenors x pillars: the log-moneyness
    strike_slopes: Any  # in the quoted vol
    scales: Any  # from Lewis's integral to a price over its vega
    option_offsets: Any  # (error, slope) x tenors x pillars: Black's part of each
    mixing: Any  # pillars x tenors x observations. Zeros for what is not quoted
    cds_weights: Any  # survival times x (protection, annuity) x tenors
    cds_targets: Any  # tenors: spreads over their means


class Design(NamedTuple):
    dated: Dated
    proxies: tuple[Proxy, Proxy]  # for the straddles and the CDS
    elapsed: Any
    is_date: Any
    option_precision: Any  # observations x dates, for a unit error in each vol
    cds_precision: Any  # tenors x dates
    option_tenors: Any
    nodes: Any  # tenors x nodes
    node_weights: Any
    survival_times: Any
    lowest_variance: Any
    first_variance: Any
    first_hazard: Any
    first_spread_weights: Any  # from hazards at the survival times to that tenor's spread
    prior: CountryPrior | None
    quotes: Quotes  # these two are what it was built from
    data: FilterData


def build_design(
    layout: Layout, quotes: Quotes, data: FilterData, count: int, *, as_published: bool
) -> Design:
    """Build it for `count` nodes. A market that is not fitted has one series that is never quoted."""
    standard, loss = data.maturities if layout.cds else None, 1 - data.recovery[:, None]
    layout = layout if layout.tenors else layout._replace(straddles=("",), tenors=(1.0,))
    layout = layout if layout.cds else layout._replace(cds=("",), cds_tenors=(_NO_CDS,))
    curves, tenors = Curve(data.curve_times, data.forwards), np.array(layout.tenors)
    smiles = smiles_of(layout, quotes, curves, data.flags)
    spreads, sampled = stacked_columns(quotes, layout.cds) / 1e4, data.in_sample[:, None]
    has_cds, spreads = ~jnp.isnan(spreads), known_or(spreads, 0)

    # Either market stands in for the other if that has no quotes.
    variances = smiles.vols[:, : len(tenors)] ** 2, smiles.has_straddle & sampled
    hazards = spreads / loss, has_cds & sampled
    of_options, of_cds = (_first_and_lowest(*each) for each in (variances, hazards))
    first_variance, lowest_variance = jnp.where(variances[1].any(), of_options, of_cds / 4)
    first_hazard = jnp.where(hazards[1].any(), of_cds[0], of_options[0])

    reach = _REACH * count / NODES / jnp.sqrt(lax.stop_gradient(lowest_variance) * tenors)
    nodes, node_weights = midpoint_rule(reach, count)
    options, terms = _option_weights(layout, smiles, nodes, node_weights, as_published)
    mixing = _mixing(layout, smiles)
    variance = jnp.sum(mixing**2, axis=-1).reshape(len(mixing), -1)

    maturities, points = jnp.array(layout.cds_tenors), chebyshev.chebpts1(count // 2)
    longest = jnp.max(jnp.where(has_cds, maturities, 0))
    horizon = jnp.where(longest > 0, longest + ROLL * (standard is not None), _NO_CDS)
    seen = jnp.sum(hazards[1], axis=0, dtype=spreads.dtype)
    means = jnp.where(seen > 0, jnp.sum(spreads, axis=0, where=sampled) / jnp.maximum(seen, 1), 1)
    legs = _leg_weights(curves, layout.cds_tenors, horizon, points, as_published, standard)
    legs = legs.at[:, 0].multiply((loss / means)[..., None])
    first_tenor = jnp.where(longest > 0, maturities[jnp.argmax(has_cds) % len(maturities)], horizon)
    times, targets = horizon * ((points + 1) / 2) ** 2, (spreads / means).T
    legs, mixing = legs.transpose(3, 1, 2, 0), mixing.transpose(3, 1, 2, 0)
    proxies = (
        straddle_proxy(terms, nodes, (variances[0] * tenors).T, smiles.has_straddle.T),
        cds_proxy(legs, targets, times[:, None] * hazards[0].T[:, None], has_cds.T),
    )
    return Design(
        Dated(*options, mixing, legs, targets),
        proxies,
        elapsed=data.elapsed,
        is_date=data.is_date,
        option_precision=jnp.where(variance > 0, 1 / variance, 0).T,
        cds_precision=has_cds.astype(spreads.dtype).T,
        option_tenors=jnp.asarray(tenors),
        nodes=nodes,
        node_weights=node_weights,
        survival_times=times,
        lowest_variance=lowest_variance,
        first_variance=first_variance,
        first_hazard=first_hazard,
        first_spread_weights=_interpolation(first_tenor, horizon, points)[0] / first_tenor,
        prior=data.prior,
        quotes=quotes,
        data=data,
    )


def of_dates(design: Design, dates: Any) -> Design:
    """With only these, by their positions."""
    by_date = ("dated", "proxies", "is_date", "option_precision", "cds_precision")
    fields = jax.tree.map(lambda field: field[..., dates], {n: getattr(design, n) for n in by_date})
    years = design.elapsed.cumsum()[dates]
    return design._replace(
        **fields, elapsed=years - years[np.maximum(np.arange(len(years)) - 1, 0)]
    )


def thinned(design: Design, stride: int) -> Design:
    """The fullest date of each `stride`."""
    count = len(design.is_date) // stride
    quoted = jnp.vstack([design.option_precision, design.cds_precision])[:, : count * stride] > 0
    best = quoted.sum(axis=0).reshape(count, stride).argmax(axis=1)
    fewer = of_dates(design, best + stride * np.arange(count))
    if design.prior is None:
        return fewer
    # Each date that is left speaks for the others, so the prior keeps its share.
    return fewer._replace(prior=design.prior._replace(weight=stride * design.prior.weight))


def _first_and_lowest(levels: Array, quoted: Array) -> Array:
    lowest = jnp.argmin(jnp.where(quoted, levels, jnp.inf))
    return levels.ravel()[jnp.stack([jnp.argmax(quoted), lowest])]


def _wings_by_tenor(layout: Layout) -> np.ndarray:
    """Tenors x their wings' positions. Padding is -1."""
    own = [np.flatnonzero(layout.wing_places == n) for n in range(len(layout.tenors))]
    most = max(map(len, own))
    return np.array([np.pad(each, (0, most - len(each)), constant_values=-1) for each in own])


def _mixing(layout: Layout, smiles: Smiles) -> Array:
    """Dates x tenors x observations x pillars: each wing where it has both quotes, else the one."""
    wings, (skew, smile) = _wings_by_tenor(layout), (smiles.has_skew, smiles.has_smile)
    cases = jnp.stack([skew & smile, skew & ~smile, smile & ~skew], axis=-1)
    cases = jnp.pad(cases, ((0, 0), (0, 1), (0, 0)))[:, wings].reshape(len(cases), len(wings), -1)
    size = 1 + 2 * wings.shape[1]
    patterns = np.zeros((1 + cases.shape[-1], size, size))
    patterns[0, 0, 0] = 1
    for n in range(wings.shape[1]):
        pair = slice(1 + 2 * n, 3 + 2 * n)
        patterns[1 + 3 * n : 4 + 3 * n, pair, pair] = _WING_MIXING
    cases = jnp.concatenate([smiles.has_straddle[..., None], cases], axis=-1)
    return jnp.tensordot(cases.astype(float), patterns, 1)


def _option_weights(
    layout: Layout, smiles: Smiles, nodes: Array, node_weights: Array, as_published: bool
) -> tuple[tuple[Array, Array, Array, Array], Array]:
    """`Dated`'s first four fields, and the terms of Black's price of each straddle.

    The error is Lewis's integral of Black's characteristic function less the model's, which has
    no poles. A quote moves its own strike, so the slope is 1 only on a flat smile.
    """
    # Each tenor's straddle, then its puts and calls in pairs. The straddle pads them.
    count, wings = len(layout.tenors), _wings_by_tenor(layout)
    straddles, pairs = np.arange(count)[:, None], count + wings[..., None] + [0, len(layout.wings)]
    pairs = np.where(wings[..., None] < 0, straddles[..., None], pairs).reshape(count, -1)
    grid, root_t = np.hstack([straddles, pairs]), np.sqrt(layout.tenors)[:, None, None]
    deviation, delta = smiles.vols.T[grid] * root_t, smiles.deltas.T[grid]
    flags = jax.tree.map(lambda flag: flag[grid, None] if flag.ndim else flag, smiles.flags)
    k, k_slope = jax.jvp(
        lambda s: pillar_strike(delta, s, flags), (deviation,), (jnp.ones_like(deviation),)
    )
    size = jnp.exp(k / 2) / (deviation_vega(k, deviation) * root_t)
    u, k_slope = nodes[..., None, None], k_slope * root_t
    cos, sin = (node_weights[..., None, None] * size[:, None] * x for x in cos_sin(u * k[:, None]))
    black = jnp.exp(-(deviation[:, None] ** 2) * (u**2 + 0.25) / 2)
    error, turned, damped = (
        jnp.sum(black * each, axis=1) for each in (cos, cos / 2 - u * sin, cos * (u**2 + 0.25))
    )
    rise = root_t * deviation * damped - k_slope * turned
    if as_published:
        k_slope, rise = jnp.zeros_like(k_slope), jnp.ones_like(rise)
    return (k, k_slope, size, jnp.stack([error, rise])), (black * cos)[:, :, 0]


def _leg_weights(
    curves: Curve,
    tenors: tuple[float, ...],
    horizon: Array,
    points: np.ndarray,
    quarterly: bool,
    standard: Array | None,
) -> Array:
    """Dates x (protection, annuity) x tenors x points: weights on the survival there.

    `standard` is `FilterData.maturities`.
    """
    if quarterly:
        rules = [np.array(quarterly_rule(tenor)) for tenor in tenors]
        most = max(rule.shape[1] for rule in rules)
        times, widths = np.stack([np.pad(r, ((0, 0), (0, most - r.shape[1]))) for r in rules], 1)
        times = np.where(widths > 0, times, 1.0)
    else:
        knots = lax.stop_gradient(jnp.hstack([0.0, curves.times[:-1], jnp.inf]))
        edges = jnp.sqrt(jnp.minimum(knots, np.array(tenors)[:, None]))[..., None]
        x, w = np.polynomial.legendre.leggauss(len(points))
        roots = edges[:, :-1] + jnp.diff(edges, axis=1) * (x + 1) / 2
        times, widths = (
            each.reshape(len(tenors), -1)
            for each in (roots**2, roots * jnp.diff(edges, axis=1) * w)
        )
    discounted = widths[..., None] * curves.discount(times[..., None])
    survival, slope = _interpolation(jnp.asarray(times), horizon, points)
    legs = jnp.einsum("ctd,lctp->ldcp", discounted, jnp.stack([-slope, survival]))
    if standard is not None:
        legs = _to_maturities(legs, curves, np.array(tenors), standard, horizon, points)
    return legs.swapaxes(0, 1)


def _to_maturities(
    legs: Array, curves: Curve, tenors: np.ndarray, years: Array, horizon: Array, points: np.ndarray
) -> Array:
    """From continuous `legs` that end at the `tenors`, to standard ones that run for `years`."""
    x, w = np.polynomial.legendre.leggauss(3)
    overhang = years.T - tenors[:, None]
    times = tenors[:, None] + overhang * np.append((x + 1) / 2, 1)[:, None, None]
    both = jnp.stack(_interpolation(times, horizon, points)) * curves.discount(times)[..., None]
    annuity, gain = jnp.einsum("n,cd,lncdp->ldcp", w / 2, overhang, both[:, :-1])
    loss, today = legs[0] - gain, _interpolation(1e-12 * horizon, horizon, points)[0]
    interest = today - both[0, -1].swapaxes(0, 1) - loss
    return jnp.stack([loss, standard_annuity(legs[1] + annuity, loss, interest, years[..., None])])


def _interpolation(times: Array, horizon: Array, points: np.ndarray) -> tuple[Array, Array]:
    """Weights on a curve's values at `points`, for its value and its slope at `times`.

    The interpolant is a polynomial in sqrt(t), so that a fast factor near t = 0 is resolved.
    """
    basis = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
    # Only a tenor that is never quoted lies beyond the horizon.
    angle = jnp.arccos(jnp.minimum(2 * jnp.sqrt(times / horizon) - 1, 1))
    terms = jnp.cos(angle[..., None] * np.arange(len(points), dtype=float))
    slope = terms[..., :-1] @ chebyshev.chebder(basis) / jnp.sqrt(times * horizon)[..., None]
    return terms @ basis, slope
