"""The filter's measurement equation: model less market, at many states at once (equation 23).

Given the characteristic function at fixed nodes, an option price is a weighted sum. So is each CDS
leg, given survival at fixed times. `build_design` computes those weights once, outside the search.
Inside it, `coefficients` solves the model's Riccati equations, and `residuals` takes the sums.

A pillar is an option at a quoted delta, and the pillars are in the `Layout`'s order. Each has one
observation: its vol or, in a put's place, a lone risk reversal or butterfly.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev, legendre

from sovjax.fitting.likelihood import Quotes
from sovjax.market.black import deviation_vega
from sovjax.market.cds import quarterly_rule, standard_annuity
from sovjax.market.cds_dates import ROLL
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, pillar_strike
from sovjax.market.option_quotes import Layout, Smiles, smiles_of, stacked_columns
from sovjax.models.currency_credit import CurrencyCreditModel, contour_and_survival
from sovjax.numerics.arrays import as_complex, known_or
from sovjax.numerics.fourier import midpoint_rule
from sovjax.numerics.transform_sums import at_states, transform_sums
from sovjax.numerics.trig import cos_sin
from sovjax.recipes.cdfx.options import NODES
from sovjax.recipes.cdfx.prior import CountryPrior

_FOURIER_CUTOFF = 14.0  # the last of `NODES` nodes, in inverse deviations of the calmest date
_HORIZON_WITHOUT_CDS = 5.0  # years, of the survival curve
_LEAST_DERIVATIVE = 0.1  # of a pricing error in the quoted vol, which a Newton step divides by


class FilterData(NamedTuple):
    """A country's data beside its quotes. Dates beyond its last are padding."""

    elapsed: Any  # years since the date before
    is_date: Any  # False for padding
    in_sample: Any  # the first dates, which set the scales. An update adds dates after them
    curve_times: Any  # the knots of the dollar curve
    forwards: Any  # dates x knots
    recovery: Any
    flags: Flags  # the quoting convention, by option tenor
    maturities: Any  # dates x CDS tenors, in years. None for a continuous premium
    horizon: Any  # after which the pricing model levels off; 0 for never
    prior: CountryPrior | None = None


class WeightsByDate(NamedTuple):
    """The weights that vary by date. The dates are the last axis, along which a CPU vectorises."""

    strikes: Any  # by pillar: the log-moneyness
    strike_derivatives: Any  # in the quoted vol
    scales: Any  # from Lewis's integral to a price over its vega
    option_offsets: Any  # (error, derivative) x pillars: Black's part of those two
    vol_weights: Any  # a pair: each observation's on its own pillar, and each put's on its call
    cds_weights: Any  # survival times x (protection, annuity) x tenors
    cds_targets: Any  # tenors: the spreads over their means


class Proxy(NamedTuple):
    """A residual that is linear in the factors. Filtering it gives a first guess of their path.

    It is a straddle's or a CDS's, expanded in the model's exponents about those of a market whose
    vol and hazard are constant at the quoted level. It therefore costs no exponential.
    """

    weights: Any  # tenors x exponents x dates
    offsets: Any  # tenors x dates, as is the next
    quoted: Any  # 1 or 0

    def at(self, exponent: Array) -> Array:
        """Return (the derivative in each factor, then the residual at zero) x tenors x dates."""
        terms = jnp.einsum("ctn,tnd->ctd", exponent, self.weights)
        return jnp.concatenate([terms[1:], terms[:1] - self.offsets])


class Design(NamedTuple):
    """Everything in one country's measurement equation that no parameter changes."""

    dated: WeightsByDate
    proxies: tuple[Proxy, Proxy]  # for the straddles and the CDS
    elapsed: Any
    is_date: Any
    option_precision: Any  # observations x dates, for a unit error in each vol
    cds_precision: Any  # tenors x dates
    option_tenors: Any
    places: Any  # of each pillar's tenor
    nodes: Any  # tenors x nodes
    node_weights: Any
    survival_times: Any
    lowest_variance: Any
    first_variance: Any
    first_hazard: Any
    first_spread_weights: Any  # from hazards at the survival times to the first CDS's spread
    prior: CountryPrior | None
    quotes: Quotes  # these two are what it was built from
    data: FilterData


class Coefficients(NamedTuple):
    """The model's affine exponents. Their first axis has the constant and then the loadings."""

    options: Array  # x tenors x nodes: minus the log of the characteristic function
    hazard: Array  # x survival times: minus the log of the chance of survival
    places: Array  # of each pillar's tenor
    nodes: Array  # pillars x nodes, as is the next
    node_weights: Array


def coefficients(model: CurrencyCreditModel, design: Design) -> Coefficients:
    """Return the model's exponents at the design's nodes and survival times."""
    tenors = design.option_tenors[:, None]
    options, hazard = contour_and_survival(model, design.nodes, tenors, design.survival_times)
    places = design.places
    return Coefficients(options, hazard, places, design.nodes[places], design.node_weights[places])


def residuals(
    exponents: Coefficients, dated: WeightsByDate, states: Array, *, with_jacobian: bool = False
) -> Array:
    """Return model less market, as 1 x observations x states.

    Options come first, in vol, and then CDS, as a share of each series' mean. `states` are factors
    x dates, or factors x any number of points for one date. With `with_jacobian`, the first axis
    has the derivative in each factor and then the residual.
    """
    options = _option_residuals(exponents, dated, states, with_jacobian)
    cds = _cds_residuals(exponents, dated, states, with_jacobian)
    return jnp.hstack([options, cds])


def _option_residuals(
    exponents: Coefficients, dated: WeightsByDate, states: Array, with_jacobian: bool
) -> Array:
    options, _, places, nodes, node_weights = exponents
    rows = as_complex(node_weights) * _multipliers(options[:, places], with_jacobian)
    rows = jnp.concatenate([rows, rows * (0.5 + 1j * as_complex(nodes))])
    sums = transform_sums(rows, options, places, nodes, dated.strikes, states)
    prices, in_strike = jnp.split(dated.scales * sums, 2)
    in_vol = dated.strike_derivatives * in_strike
    # One Newton step from the quoted vol gives the model's vol at its own delta.
    black_price, black_derivative = dated.option_offsets
    derivative = jnp.maximum(black_derivative + in_vol[-1], _LEAST_DERIVATIVE)
    step = (black_price - prices[-1]) / derivative
    through_derivative = jnp.where(derivative > _LEAST_DERIVATIVE, step, 0) * in_vol[:-1]
    jacobian = -(prices[:-1] + through_derivative) / derivative
    by_pillar = jnp.concatenate([jacobian, step[None]])
    on_pillar, on_call = dated.vol_weights
    wings = len(on_call)
    if not wings:
        return on_pillar * by_pillar
    puts = (0, 0), (len(on_pillar) - 2 * wings, wings), (0, 0)
    return on_pillar * by_pillar + jnp.pad(on_call * by_pillar[:, -wings:], puts)


def _cds_residuals(
    exponents: Coefficients, dated: WeightsByDate, states: Array, with_jacobian: bool
) -> Array:
    survival = jnp.exp(-at_states(exponents.hazard, states))
    terms = dated.cds_weights * survival[:, None, None]
    legs = jnp.tensordot(_multipliers(exponents.hazard, with_jacobian), terms, 1)
    protection, annuity = legs.swapaxes(0, 1)
    spread = protection[-1] / annuity[-1]
    jacobian = (protection[:-1] - spread * annuity[:-1]) / annuity[-1]
    return jnp.concatenate([jacobian, (spread - dated.cds_targets)[None]])


def _multipliers(exponent: Array, with_jacobian: bool) -> Array:
    """Return what turns exp(-exponent) into its derivative in each factor, and then into itself."""
    ones = jnp.ones_like(exponent[:1])
    return jnp.concatenate([-exponent[1:], ones]) if with_jacobian else ones


def build_design(
    layout: Layout, quotes: Quotes, data: FilterData, node_count: int, *, as_published: bool
) -> Design:
    """Return the weights for one country's quotes, with `node_count` Fourier nodes a tenor."""
    maturities = data.maturities if layout.cds else None
    # A market that is not fitted gets one series that is never quoted.
    if not layout.tenors:
        layout = layout._replace(straddles=("",), tenors=(1.0,))
    if not layout.cds:
        layout = layout._replace(cds=("",), cds_tenors=(_HORIZON_WITHOUT_CDS,))
    usd = Curve(data.curve_times, data.forwards)
    tenors = np.array(layout.tenors)
    in_sample = data.in_sample[:, None]
    loss = 1 - data.recovery[:, None]
    smiles = smiles_of(layout, quotes, usd, data.flags)
    spreads = stacked_columns(quotes, layout.cds) / 1e4
    has_cds = ~jnp.isnan(spreads)
    spreads = known_or(spreads, 0)

    # Either market's level stands in for the other's if that has no quotes.
    variances = smiles.vols[:, : len(tenors)] ** 2
    hazards = spreads / loss
    straddles_in_sample = smiles.has_straddle & in_sample
    cds_in_sample = has_cds & in_sample
    of_options = _first_and_lowest(variances, straddles_in_sample)
    of_cds = _first_and_lowest(hazards, cds_in_sample)
    first_variance, lowest_variance = jnp.where(straddles_in_sample.any(), of_options, of_cds / 4)
    first_hazard = jnp.where(cds_in_sample.any(), of_cds[0], of_options[0])

    reach = (
        _FOURIER_CUTOFF * node_count / NODES / jnp.sqrt(lax.stop_gradient(lowest_variance) * tenors)
    )
    nodes, node_weights = midpoint_rule(reach, node_count)
    options, straddle_terms = _option_weights(layout, smiles, nodes, node_weights, as_published)
    vol_weights, option_precision = _observations(smiles)

    cds_tenors = jnp.array(layout.cds_tenors)
    longest = jnp.max(jnp.where(has_cds, cds_tenors, 0))
    stub = 0.0 if maturities is None else ROLL
    horizon = jnp.where(longest > 0, longest + stub, _HORIZON_WITHOUT_CDS)
    points = chebyshev.chebpts1(node_count // 2)
    survival_times = horizon * ((points + 1) / 2) ** 2
    counts = jnp.sum(cds_in_sample, axis=0, dtype=spreads.dtype)
    totals = jnp.sum(spreads, axis=0, where=in_sample)
    mean_spreads = jnp.where(counts > 0, totals / jnp.maximum(counts, 1), 1)
    legs = _leg_weights(usd, layout.cds_tenors, horizon, points, as_published, maturities)
    legs = legs.at[:, 0].multiply((loss / mean_spreads)[..., None]).transpose(3, 1, 2, 0)
    targets = (spreads / mean_spreads).T
    first_tenor = jnp.where(longest > 0, cds_tenors[jnp.argmax(has_cds) % len(cds_tenors)], horizon)

    proxies = (
        _straddle_proxy(straddle_terms, nodes, (variances * tenors).T, smiles.has_straddle.T),
        _cds_proxy(legs, targets, survival_times[:, None] * hazards.T[:, None], has_cds.T),
    )
    return Design(
        dated=WeightsByDate(*options, vol_weights, legs, targets),
        proxies=proxies,
        elapsed=data.elapsed,
        is_date=data.is_date,
        option_precision=option_precision,
        cds_precision=has_cds.astype(spreads.dtype).T,
        option_tenors=jnp.asarray(tenors),
        places=jnp.asarray(layout.places),
        nodes=nodes,
        node_weights=node_weights,
        survival_times=survival_times,
        lowest_variance=lowest_variance,
        first_variance=first_variance,
        first_hazard=first_hazard,
        first_spread_weights=_interpolation(first_tenor, horizon, points)[0] / first_tenor,
        prior=data.prior,
        quotes=quotes,
        data=data,
    )


def select_dates(design: Design, positions: Any) -> Design:
    """Return the design of only the dates at these positions, for the likelihood alone."""
    names = ("dated", "proxies", "is_date", "option_precision", "cds_precision")
    by_date = {name: getattr(design, name) for name in names}
    selected = jax.tree.map(lambda field: field[..., positions], by_date)
    years = design.elapsed.cumsum()[positions]
    previous = np.maximum(np.arange(len(years)) - 1, 0)
    return design._replace(**selected, elapsed=years - years[previous])


def thinned(design: Design, stride: int) -> Design:
    """Return the design of the date with the most quotes in every `stride` dates."""
    count = len(design.is_date) // stride
    precisions = jnp.vstack([design.option_precision, design.cds_precision])[:, : count * stride]
    fullest = (precisions > 0).sum(axis=0).reshape(count, stride).argmax(axis=1)
    fewer = select_dates(design, fullest + stride * np.arange(count))
    if design.prior is None:
        return fewer
    # Each date that is left stands for the others, so the prior keeps its share.
    return fewer._replace(prior=design.prior._replace(weight=stride * design.prior.weight))


def _first_and_lowest(levels: Array, is_quoted: Array) -> Array:
    lowest = jnp.argmin(jnp.where(is_quoted, levels, jnp.inf))
    return levels.ravel()[jnp.stack([jnp.argmax(is_quoted), lowest])]


def _observations(smiles: Smiles) -> tuple[tuple[Array, Array], Array]:
    """Return the `vol_weights`, and each observation's precision for a unit error in each vol.

    A wing with both its quotes is observed as its put and its call, and otherwise as its one quote.
    """
    straddle, skew, smile = (
        is_quoted.T.astype(float)
        for is_quoted in (smiles.has_straddle, smiles.has_skew, smiles.has_smile)
    )
    both = skew * smile
    risk_reversal = skew - both
    butterfly = smile - both
    on_pillar = jnp.vstack([straddle, both - risk_reversal + butterfly / 2, both])
    on_call = risk_reversal + butterfly / 2
    precision = jnp.vstack([straddle, both + risk_reversal / 2 + 2 * butterfly, both])
    return (on_pillar, on_call), precision


def _option_weights(
    layout: Layout, smiles: Smiles, nodes: Array, node_weights: Array, as_published: bool
) -> tuple[tuple[Array, Array, Array, Array], Array]:
    """Return the first four `WeightsByDate`, and the terms of Black's price of each straddle.

    A pricing error is Lewis's integral of Black's characteristic function less the model's, which
    has no poles. A quote moves its own strike, so the error's derivative in the quoted vol is 1
    only on a flat smile. The paper takes it to be 1.
    """
    places = layout.places
    root_t = np.sqrt(layout.tenors)[places, None]
    deviation = smiles.vols.T * root_t
    delta = smiles.deltas.T
    flags = jax.tree.map(lambda flag: flag[:, None] if flag.ndim else flag, smiles.flags)
    k, k_derivative = jax.jvp(
        lambda s: pillar_strike(delta, s, flags), (deviation,), (jnp.ones_like(deviation),)
    )
    k_derivative *= root_t
    scale = jnp.exp(k / 2) / (deviation_vega(k, deviation) * root_t)
    u = nodes[places, :, None]
    cos, sin = (node_weights[places, :, None] * scale[:, None] * x for x in cos_sin(u * k[:, None]))
    black = jnp.exp(-(deviation[:, None] ** 2) * (u**2 + 0.25) / 2)
    price = jnp.sum(black * cos, axis=1)
    in_strike = jnp.sum(black * (cos / 2 - u * sin), axis=1)
    in_variance = jnp.sum(black * (cos * (u**2 + 0.25)), axis=1)
    derivative = root_t * deviation * in_variance - k_derivative * in_strike
    if as_published:
        k_derivative = jnp.zeros_like(k_derivative)
        derivative = jnp.ones_like(derivative)
    straddle_terms = (black * cos)[: len(layout.tenors)]
    return (k, k_derivative, scale, jnp.stack([price, derivative])), straddle_terms


def _leg_weights(
    usd: Curve,
    tenors: tuple[float, ...],
    horizon: Array,
    points: np.ndarray,
    quarterly: bool,
    maturities: Array | None,
) -> Array:
    """Return dates x (protection, annuity) x tenors x points, the weights on survival there."""
    times: Any
    if quarterly:
        rules = [np.array(quarterly_rule(tenor)) for tenor in tenors]
        most = max(rule.shape[1] for rule in rules)
        rules = [np.pad(rule, ((0, 0), (0, most - rule.shape[1]))) for rule in rules]
        times, widths = np.stack(rules, axis=1)
        times = np.where(widths > 0, times, 1.0)
    else:
        # The Gauss-Legendre rule in sqrt(t), between each pair of the dollar curve's knots.
        knots = lax.stop_gradient(jnp.hstack([0.0, usd.times[:-1], jnp.inf]))
        edges = jnp.sqrt(jnp.minimum(knots, np.array(tenors)[:, None]))[..., None]
        x, w = legendre.leggauss(len(points))
        roots = edges[:, :-1] + jnp.diff(edges, axis=1) * (x + 1) / 2
        times = (roots**2).reshape(len(tenors), -1)
        widths = (roots * jnp.diff(edges, axis=1) * w).reshape(len(tenors), -1)
    discounted = widths[..., None] * usd.discount(times[..., None])
    survival, derivative = _interpolation(jnp.asarray(times), horizon, points)
    legs = jnp.einsum("ctd,lctp->ldcp", discounted, jnp.stack([-derivative, survival]))
    if maturities is not None:
        legs = _standard_legs(legs, usd, np.array(tenors), maturities, horizon, points)
    return legs.swapaxes(0, 1)


def _standard_legs(
    legs: Array, usd: Curve, tenors: np.ndarray, years: Array, horizon: Array, points: np.ndarray
) -> Array:
    """Turn continuous `legs` that end at the `tenors` into standard ones that run for `years`."""
    x, w = legendre.leggauss(3)
    stub = years.T - tenors[:, None]
    times = tenors[:, None] + stub * np.append((x + 1) / 2, 1)[:, None, None]
    discounted = jnp.stack(_interpolation(times, horizon, points)) * usd.discount(times)[..., None]
    annuity, survival_change = jnp.einsum("n,cd,lncdp->ldcp", w / 2, stub, discounted[:, :-1])
    protection = legs[0] - survival_change
    today = _interpolation(1e-12 * horizon, horizon, points)[0]
    interest = today - discounted[0, -1].swapaxes(0, 1) - protection
    annuity = standard_annuity(legs[1] + annuity, protection, interest, years[..., None])
    return jnp.stack([protection, annuity])


def _interpolation(times: Array, horizon: Array, points: np.ndarray) -> tuple[Array, Array]:
    """Return the weights on a curve's values at `points`, for its value and derivative at `times`.

    The interpolant is a polynomial in sqrt(t), so that a fast factor near t = 0 is resolved.
    """
    basis = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
    # Only a tenor that is never quoted lies beyond the horizon.
    angle = jnp.arccos(jnp.minimum(2 * jnp.sqrt(times / horizon) - 1, 1))
    terms = jnp.cos(angle[..., None] * np.arange(len(points), dtype=float))
    derivative = terms[..., :-1] @ chebyshev.chebder(basis) / jnp.sqrt(times * horizon)[..., None]
    return terms @ basis, derivative


def _straddle_proxy(terms: Array, nodes: Array, total_variance: Array, is_quoted: Array) -> Proxy:
    """Return the proxy from the `terms`, by node, of Black's price over its vega."""
    exponent = total_variance[:, None] * (nodes[..., None] ** 2 + 0.25) / 2
    return _forward_filled(Proxy(terms, jnp.sum(terms * exponent, axis=1), is_quoted))


def _cds_proxy(legs: Array, spreads: Array, exponent: Array, is_quoted: Array) -> Proxy:
    """Return the proxy about an `exponent` that is the quoted hazard times each survival time."""
    protection, annuity = legs.transpose(1, 2, 0, 3) * jnp.exp(-exponent)
    weights = (spreads[:, None] * annuity - protection) / annuity.sum(axis=1, keepdims=True)
    return _forward_filled(Proxy(weights, jnp.sum(weights * (1 + exponent), axis=1), is_quoted))


def _forward_filled(proxy: Proxy) -> Proxy:
    """Fill a market's gaps with its last quotes, since a factor would otherwise drift there."""
    has_quote = proxy.quoted.any(axis=0)
    last = lax.cummax(jnp.where(has_quote, np.arange(len(has_quote)), 0))
    return jax.tree.map(lambda field: field[..., last].astype(float), proxy)
