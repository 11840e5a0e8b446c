"""Everything in the measurement equations that depends on the data alone.

Given the characteristic function at fixed nodes, an option price is a weighted sum. So is each
CDS leg, given survival at fixed times. The weights are computed here, once, outside the search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sovjax.estimation.cdfx.quotes import Pillar, Quotes
from sovjax.estimation.cdfx.strikes import strikes_and_slopes
from sovjax.estimation.rates import discounts
from sovjax.market.cds import quarterly_rule
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags
from sovjax.numerics.fourier import midpoint_rule

NODES = 32
_REACH = 14.0  # the last of that many nodes, in inverse deviations of the calmest date
_NO_CDS = 5.0  # years: the horizon of the survival curve when no CDS is fitted


class Shape(NamedTuple):
    """Array sizes. Countries padded to one shape share one compiled program."""

    dates: int
    tenors: int
    per_tenor: int
    cds: int
    nodes: int


class Dated(NamedTuple):
    """Each field has the dates on its first axis. Padding and missing quotes are zeros."""

    option_weights: np.ndarray  # (real, imaginary) x tenors x nodes x (errors, then slopes)
    option_offsets: np.ndarray  # tenors x (error, slope) x pillars
    mixing: np.ndarray  # tenors x observations x pillars
    cds_weights: np.ndarray  # (protection, annuity) x tenors x survival times
    cds_targets: np.ndarray  # tenors: spreads over their means


class Design(NamedTuple):
    dated: Dated
    elapsed: np.ndarray  # years since the date before
    option_precision: np.ndarray  # dates x observations, for a unit error in each vol
    cds_precision: np.ndarray  # dates x tenors
    option_tenors: np.ndarray
    nodes: np.ndarray  # tenors x nodes
    survival_times: np.ndarray
    lowest_variance: np.ndarray
    first_variance: np.ndarray
    first_hazard: np.ndarray
    first_spread_weights: np.ndarray  # from hazards at the survival times to that tenor's spread
    recovery: np.ndarray


def common_shape(countries: Sequence[Quotes], nodes: int = NODES) -> Shape:
    """The least shape that holds each country, with the dates rounded up to one of a few sizes."""
    dates = max(len(quotes.rows) for quotes in countries)
    step = max(2 ** (dates.bit_length() - 4), 8)
    groups = [_by_tenor(quotes) for quotes in countries]
    return Shape(
        dates=-(-dates // step) * step,
        tenors=max(1, *map(len, groups)),
        per_tenor=max((len(group) for each in groups for group in each.values()), default=1),
        cds=max(1, *(len(quotes.cds) for quotes in countries)),
        nodes=nodes,
    )


def build_design(quotes: Quotes, shape: Shape, *, recovery: float, as_published: bool) -> Design:
    """The arrays for one country."""
    count = len(quotes.rows)
    by_tenor = _by_tenor(quotes)
    tenors = np.resize(list(by_tenor) or [1.0], shape.tenors)
    variances, hazards = levels(quotes, recovery)
    lowest_vol = np.sqrt(variances.min())
    reach = _REACH * shape.nodes / NODES / (lowest_vol * np.sqrt(tenors))
    nodes, node_weights = map(np.asarray, midpoint_rule(reach, shape.nodes))

    grid = (shape.dates, shape.tenors, shape.per_tenor)
    weights = np.zeros((shape.dates, shape.tenors, 2, shape.per_tenor, 2, shape.nodes))
    offsets = np.zeros(weights.shape[:4])
    offsets[:, :, 1] = 1  # the paper's slope, and the padding's
    mixing = np.zeros((*grid, shape.per_tenor))
    orders = 1 if as_published else 2
    for i, (tenor, pillars) in enumerate(by_tenor.items()):
        mixing[:count, i, : len(pillars), : len(pillars)] = _mixing(quotes, tenor)
        for j, pillar in enumerate(pillars):
            pillar_weights, offset = _option_weights(
                pillar, nodes[i], node_weights[i], quotes.flags
            )
            weights[:count, i, :orders, j] = pillar_weights[:, :orders]
            offsets[:count, i, :orders, j] = offset[:, :orders]
    weights = weights.transpose(0, 4, 1, 5, 2, 3).reshape(shape.dates, 2, *nodes.shape, -1)
    variance = np.sum(mixing**2, axis=-1)
    precision = np.divide(1, variance, out=np.zeros(grid), where=variance > 0)

    spreads = quotes.spreads
    means = np.nanmean(spreads[: quotes.sample], axis=0)
    horizon = quotes.cds[-1].tenor if quotes.cds else _NO_CDS
    points = chebyshev.chebpts1(shape.nodes // 2)
    legs = np.zeros((shape.dates, 2, shape.cds, len(points)))
    legs[:, 1] = 1  # keeps the padding's spread at 0 / 1
    for j, column in enumerate(quotes.cds):
        legs[:count, :, j] = _leg_weights(
            quotes.curves, column.tenor, horizon, points, as_published
        )
        legs[:count, 0, j] *= (1 - recovery) / means[j]
    scaled = np.full((shape.dates, shape.cds), np.nan)
    scaled[:count, : len(means)] = spreads / means

    elapsed = np.zeros(shape.dates)
    elapsed[1:count] = np.diff(quotes.rows.index.to_numpy()) / np.timedelta64(365, "D")
    first_tenor = quotes.cds[np.argwhere(~np.isnan(spreads))[0, 1]].tenor if quotes.cds else horizon
    at_first_tenor = chebyshev.chebval(2 * np.sqrt(first_tenor / horizon) - 1, _basis(points))
    return Design(
        Dated(weights, offsets, mixing, legs, np.nan_to_num(scaled)),
        elapsed=elapsed,
        option_precision=precision.reshape(shape.dates, -1),
        cds_precision=1.0 * ~np.isnan(scaled),
        option_tenors=tenors,
        nodes=nodes,
        survival_times=horizon * ((points + 1) / 2) ** 2,
        lowest_variance=np.asarray(lowest_vol**2),
        first_variance=np.asarray(variances[0]),
        first_hazard=np.asarray(hazards[0]),
        first_spread_weights=at_first_tenor / first_tenor,
        recovery=np.asarray(float(recovery)),
    )


def levels(quotes: Quotes, recovery: float) -> tuple[np.ndarray, np.ndarray]:
    """The sample's quoted variances and hazards, in date order. Either stands in for the other."""
    vols = np.array([pillar.vol[: quotes.sample] for pillar in quotes.straddles]).T
    both = vols**2, quotes.spreads[: quotes.sample] / (1 - recovery)
    variances, hazards = (each[~np.isnan(each)] for each in both)
    return variances if variances.size else hazards / 4, hazards if hazards.size else variances


def _by_tenor(quotes: Quotes) -> dict[float, list[Pillar]]:
    """Each tenor's straddle, then its puts and calls in pairs."""
    tenors = [straddle.tenor for straddle in quotes.straddles]
    return {tenor: [p for p in quotes.pillars if p.tenor == tenor] for tenor in tenors}


def _mixing(quotes: Quotes, tenor: float) -> np.ndarray:
    """Dates x observations x pillars: each wing where both quotes exist, else the one quote."""
    straddle, *sides = _by_tenor(quotes)[tenor]
    mixing = np.zeros((len(quotes.rows), len(sides) + 1, len(sides) + 1))
    mixing[:, 0, 0] = quotes.has(straddle.name)
    for n, wings in enumerate(wings for wings in quotes.wings if wings.straddle is straddle):
        skew, smile = quotes.has(wings.risk_reversal), quotes.has(wings.butterfly)
        pair = mixing[:, 2 * n + 1 : 2 * n + 3, 2 * n + 1 : 2 * n + 3]
        pair[skew, 0] = -1, 1
        pair[smile, 0] = 0.5, 0.5
        pair[skew & smile] = np.eye(2)
    return mixing


def _option_weights(
    pillar: Pillar, nodes: np.ndarray, node_weights: np.ndarray, flags: Flags
) -> tuple[np.ndarray, np.ndarray]:
    """Weights and offsets for the pricing error over the vega, and its slope in the quoted vol.

    The error is Lewis's integral of Black's characteristic function less the model's, which has
    no poles. A quote moves its own strike, so the slope is 1 only on a flat smile.
    """
    root_t = np.sqrt(pillar.tenor)
    deviation = pillar.filled_vol[:, None] * root_t
    k, k_slope = strikes_and_slopes(pillar.forward_delta[:, None], deviation, flags)
    vega = root_t * np.exp(-((deviation / 2 - k / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
    level = node_weights * np.exp((0.5 + 1j * nodes) * k) / vega
    slope = level * (0.5 + 1j * nodes) * k_slope * root_t
    black = np.exp(-(deviation**2) * (nodes**2 + 0.25) / 2)
    black_slope = -root_t * deviation * (nodes**2 + 0.25) * black
    weights = np.stack([level, -slope], axis=1)
    offsets = np.stack([level * black, -slope * black - level * black_slope], axis=1)
    return np.stack([weights.real, weights.imag], axis=2), offsets.real.sum(axis=-1)


def _leg_weights(
    curves: Curve, tenor: float, horizon: float, points: np.ndarray, quarterly: bool
) -> np.ndarray:
    """Dates x (protection, annuity) x points: weights on survival, which is interpolated.

    The interpolant is a polynomial in sqrt(t), so that a fast factor near t = 0 is resolved.
    """
    knots = np.asarray(curves.times)[:-1]
    if quarterly:
        times, widths = quarterly_rule(tenor)
    else:
        edges = np.sqrt(np.r_[0, knots[knots < tenor], tenor])[:, None]
        x, w = np.polynomial.legendre.leggauss(len(points))
        roots = edges[:-1] + np.diff(edges, axis=0) * (x + 1) / 2
        times, widths = np.ravel(roots**2), np.ravel(roots * np.diff(edges, axis=0) * w)
    discounted = widths * discounts(curves, times)
    basis = _basis(points)
    position = 2 * np.sqrt(times / horizon) - 1
    survival = chebyshev.chebval(position, basis)
    density = -chebyshev.chebval(position, chebyshev.chebder(basis)) / np.sqrt(times * horizon)
    return np.stack([discounted @ density.T, discounted @ survival.T], axis=1)


def _basis(points: np.ndarray) -> np.ndarray:
    """Chebyshev coefficients of the polynomials that are 1 at one point and 0 at the others."""
    return np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
