"""One day's calibration: the factors and pricing parameters that best fit that day's quotes.

A day has too few quotes to set every parameter, so each is also drawn weakly to an anchor.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.calibration.cdfx.variants import Variant
from sovjax.calibration.parameters import Parameter, Space
from sovjax.data.columns import columns_of
from sovjax.estimation.cdfx.quotes import Quotes
from sovjax.estimation.cdfx.starts import typical_values
from sovjax.market.black import deviation_vega
from sovjax.market.cds import cds_spread
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, pillar_strike
from sovjax.market.smile import Quoted, smile_butterfly
from sovjax.models.affine import contour_exponent
from sovjax.numerics.fourier import midpoint_rule
from sovjax.numerics.least_squares import Minimum, least_squares
from sovjax.numerics.trig import cos_sin

_NODES, _REACH = 48, 24.0
_VOL_NOISE, _CDS_NOISE = 0.002, 0.002  # the second is relative
_OVERNIGHT_NOISE = 0.02  # one event or weekend moves a vol in proportion to 1 / tenor
ANCHOR_WIDTH = 0.5  # in coordinates: about a factor of 1.6
_STATE = {"v": 0.002, "z": 0.002, "m": 0.001}  # the factors' scales


class Layout(NamedTuple):
    """What a country quotes. Its vector of quotes is each tenor's straddle, then each risk
    reversal, each butterfly and each CDS, in decimals, and last a shift of the dollar curve."""

    tenors: tuple[float, ...]
    wing_tenors: tuple[int, ...]  # positions in `tenors`
    wing_deltas: tuple[float, ...]
    cds_tenors: tuple[float, ...]
    flags: Flags


class Day(NamedTuple):
    quotes: Any  # a missing one has a harmless value
    quoted: Any
    forwards: Any  # of the dollar curve


class Setting(NamedTuple):
    """What a country's days share."""

    curve_times: Any
    recovery: Any
    space: Space
    anchor: Any  # values; NaN for those that follow the level of the quotes


def unknowns(variant: Variant, limits: Mapping[str, Parameter]) -> list[Parameter]:
    factors = [Parameter(x, 0.0, 20.0, _STATE[x]) for x in variant.factors]
    return factors + [limits[parameter.name] for parameter in variant.pricing]


def arrange_days(quotes: Quotes) -> tuple[Layout, list[str], Day]:
    """The layout, the names of its quotes, and the days on a first axis."""
    tenors, wings = [pillar.tenor for pillar in quotes.straddles], quotes.wings
    deltas = [columns_of([each.risk_reversal, each.butterfly])[0].delta for each in wings]
    places = [tenors.index(each.call.tenor) for each in wings]
    cds = tuple(column.tenor for column in quotes.cds)
    names = [pillar.name for pillar in quotes.straddles]
    names += [each.risk_reversal for each in wings] + [each.butterfly for each in wings]
    names += [column.name for column in quotes.cds]
    scales = {column.name: column.scale for column in columns_of(names)}
    table = (quotes.rows * scales).reindex(columns=[*names, "shift"]).to_numpy()
    fill = [0.1] * len(tenors) + [0.0] * 2 * len(wings) + [0.01] * len(quotes.cds) + [0.0]
    days = Day(np.where(np.isnan(table), fill, table), ~np.isnan(table), quotes.curves.forwards)
    return Layout(tuple(tenors), tuple(places), tuple(deltas), cds, quotes.flags), names, days


class Targets(NamedTuple):
    """What depends on a day's quotes alone. Options are the straddles, the puts and the calls."""

    strikes: Array
    deviations: Array
    nodes: Array  # tenors x nodes
    node_weights: Array
    spreads: Array
    curve: Curve
    weights: Array  # of the errors
    anchor: Array  # in coordinates


def targets_of(variant: Variant, layout: Layout, day: Day, setting: Setting) -> Targets:
    tenors, place, count = (
        np.array(layout.tenors),
        list(layout.wing_tenors),
        len(layout.wing_deltas),
    )
    cuts = np.cumsum([len(tenors), count, count, len(layout.cds_tenors)])
    atm, skew, smile, spreads, shift = jnp.split(day.quotes, cuts)
    has_atm, has_skew, has_smile, has_cds, _ = jnp.split(day.quoted.astype(atm.dtype), cuts)
    curve = Curve(setting.curve_times, day.forwards + shift)
    middle = atm[np.array(place, int)]
    delta = np.array(layout.wing_deltas) / curve.discount(tenors[place] * layout.flags.spot)
    if layout.flags.broker:
        smile = smile_butterfly(
            Quoted(middle, skew, smile, 0 * delta + tenors[place], delta), layout.flags
        )
    vols = jnp.hstack([atm, middle + smile - skew / 2, middle + smile + skew / 2])
    deviations = vols * np.sqrt(tenors[_tenor_of_option(layout)])
    strikes = pillar_strike(jnp.hstack([0 * atm, -delta, delta]), deviations, layout.flags)
    rule = midpoint_rule(_REACH / lax.stop_gradient(deviations[: len(atm)]), _NODES)

    sharpness = 1 / np.hypot(_VOL_NOISE, _OVERNIGHT_NOISE / (365 * tenors))
    on_wings = [has * sharpness[place] for has in (has_skew, has_smile)]
    weights = jnp.hstack([has_atm * sharpness, *on_wings, has_cds / (_CDS_NOISE * spreads)])
    variance = jnp.sum(has_atm * sharpness * atm**2) / jnp.maximum(has_atm @ sharpness, 1)
    hazard = has_cds @ spreads / jnp.maximum(has_cds.sum(), 1) / (1 - setting.recovery)
    usual = typical_values(
        variance if len(atm) else hazard / 4, hazard if len(spreads) else variance
    )
    anchor = jnp.stack([jnp.asarray(usual[name], atm.dtype) for name in _names(variant)])
    anchor = jnp.where(jnp.isnan(setting.anchor), anchor, setting.anchor)
    anchor = jnp.arcsinh(anchor / setting.space.scale)
    return Targets(strikes, deviations, *rule, spreads, curve, weights, anchor)


def model_at(variant: Variant, point: Array, setting: Setting, nodes: int | None = None) -> Any:
    """The pricing model at these coordinates."""
    values = dict(zip(_names(variant), setting.space.scale * jnp.sinh(point), strict=True))
    return variant.pricer(values, [values[x] for x in variant.factors], setting.recovery, nodes)


def residuals(
    variant: Variant, layout: Layout, point: Array, targets: Targets, setting: Setting
) -> Array:
    """Model less market over the noise, in the order of the quotes, and then the anchor's pull."""
    model = model_at(variant, point, setting, _NODES)
    tenors, own = np.array(layout.tenors), _tenor_of_option(layout)
    state = [getattr(model, x) for x in variant.factors]
    decay, phase = (
        part.at(tuple(state))[own]
        for part in contour_exponent(model, targets.nodes, jnp.array(tenors[:, None]))
    )
    k, deviation, u = targets.strikes, targets.deviations, targets.nodes[own]
    # Lewis's integral of Black's characteristic function less the model's, which has no poles.
    black = jnp.exp(-(deviation[:, None] ** 2) * (u**2 + 0.25) / 2) * cos_sin(u * k[:, None])[0]
    ours = jnp.exp(-decay) * cos_sin(u * k[:, None] - phase)[0]
    gaps = jnp.exp(k / 2) * jnp.sum(targets.node_weights[own] * (black - ours), axis=-1)
    errors = gaps / (deviation_vega(k, deviation) * np.sqrt(tenors[own]))
    atm, put, call = jnp.split(errors, [len(tenors), len(tenors) + len(layout.wing_deltas)])
    cds = cds_spread(model, np.array(layout.cds_tenors), targets.curve) - targets.spreads
    # Turned this way, the wings keep their sum of squares, and either quote can be missing.
    misses = jnp.hstack([atm, (call - put) / 2**0.5, (call + put) / 2**0.5, cds])
    return jnp.hstack([targets.weights * misses, (point - targets.anchor) / ANCHOR_WIDTH])


@partial(jax.jit, static_argnames=("variant", "layout"))
def calibrate(
    days: Day, offsets: Array, setting: Setting, variant: Variant, layout: Layout
) -> Minimum:
    """Each day's best minimum, from starts that are `offsets` away from the anchor."""
    box = [jnp.arcsinh(bound / setting.space.scale) for bound in setting.space[:2]]

    def one_day(day: Day) -> Minimum:
        targets = targets_of(variant, layout, day, setting)
        found = lax.map(
            lambda offset: least_squares(
                lambda x: residuals(variant, layout, x, targets, setting),
                targets.anchor + offset,
                *box,
            ),
            offsets,
        )
        costs = jnp.nan_to_num(jnp.sum(found.residuals**2, axis=-1), nan=jnp.inf)
        return jax.tree.map(lambda field: field[jnp.argmin(costs)], found)

    return lax.map(one_day, days)


def _names(variant: Variant) -> Sequence[str]:
    return [*variant.factors, *(parameter.name for parameter in variant.pricing)]


def _tenor_of_option(layout: Layout) -> np.ndarray:
    return np.array([*range(len(layout.tenors)), *layout.wing_tenors * 2], int)
