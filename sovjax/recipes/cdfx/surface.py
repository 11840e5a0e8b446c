"""One day's calibration: the factors and pricing parameters that best fit that day's quotes.

A day has too few quotes to set every parameter, so each is also drawn weakly to an anchor.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.fitting.likelihood import LeastSquares, Outputs, Quotes
from sovjax.fitting.parameters import Parameter
from sovjax.market.black import deviation_vega
from sovjax.market.cds import quoted_spread
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, pillar_strike
from sovjax.market.option_quotes import Layout, smiles_of, stacked_columns
from sovjax.models.affine import contour_exponent
from sovjax.models.tail import with_extrapolated_tail
from sovjax.numerics.arrays import known_or
from sovjax.numerics.fourier import midpoint_rule
from sovjax.numerics.trig import cos_sin
from sovjax.recipes.cdfx import implied
from sovjax.recipes.cdfx.starts import typical_values
from sovjax.recipes.cdfx.variants import Variant

_NODES, _REACH = 48, 24.0
_VOL_NOISE, _CDS_NOISE = 0.002, 0.002  # the second is relative
_OVERNIGHT_NOISE = 0.02  # one event or weekend moves a vol in proportion to 1 / tenor
ANCHOR_WIDTH = 0.5  # in coordinates: about a factor of 1.6
_STATE = {"v": 0.002, "z": 0.002, "m": 0.001}  # the factors' scales


class SurfaceData(NamedTuple):
    """A day's data beside its quotes."""

    curve_times: Any
    forwards: Any
    recovery: Any
    flags: Flags
    maturities: Any  # these two as in `FilterData`
    horizon: Any


class SurfaceTargets(NamedTuple):
    strikes: Array
    deviations: Array
    nodes: Array  # tenors x nodes
    node_weights: Array
    spreads: Array
    curve: Curve
    day: SurfaceData
    weights: Array  # of the straddles, the risk reversals, the butterflies and the CDS
    anchor: Array  # in coordinates
    quotes: Quotes


@dataclass(frozen=True)
class SurfaceLikelihood(LeastSquares):
    """A lane is a country's date."""

    variant: Variant
    layout: Layout
    signed = ("rr", "bf")
    noise_sd = 1.0  # as the errors are in deviations

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.variant.factors, *(parameter.name for parameter in self.variant.pricing))

    @property
    def lanes_per_job(self) -> int:
        return 8

    @property
    def scales(self) -> np.ndarray:
        return np.array(
            [p.scale for p in self.parameters({p.name: p for p in self.variant.pricing})]
        )

    def parameters(self, pricing: Mapping[str, Parameter]) -> list[Parameter]:
        factors = [Parameter(x, 0.0, 20.0, _STATE[x]) for x in self.variant.factors]
        return factors + [pricing[parameter.name] for parameter in self.variant.pricing]

    def anchor(self, atm: Any, spreads: Any, recovery: Any) -> Any:
        """Return values that suit the level of the quotes on the last axes, in NumPy or JAX."""
        xp = atm.__array_namespace__()
        weights = xp.where(xp.isnan(atm), 0, self._sharpness)
        variance = xp.sum(weights * xp.nan_to_num(atm) ** 2, -1) / xp.maximum(weights.sum(-1), 1)
        count = xp.sum(~xp.isnan(spreads), -1, dtype=float)
        hazard = xp.nansum(spreads, -1) / xp.maximum(count, 1) / (1 - recovery)
        usual = typical_values(
            xp.where(variance > 0, variance, hazard / 4), xp.where(hazard > 0, hazard, variance)
        )
        return xp.stack([usual[name] + 0 * hazard for name in self.names], axis=-1)

    def starts(self, anchors: np.ndarray, count: int) -> np.ndarray:
        """By lane: the anchor; a larger, rarer jump; and then seeded variations."""
        offsets = np.random.default_rng(0).normal(size=(max(count, 2), len(self.names)))
        offsets[:2] = 0
        offsets[1, [self.names.index("jump_mean"), self.names.index("z")]] = 1.5, -1.0
        return self.scales * np.sinh(np.arcsinh(anchors / self.scales)[:, None] + offsets[:count])

    def prepare(self, quotes: Quotes, day: SurfaceData) -> SurfaceTargets:
        layout, curve = self.layout, Curve(day.curve_times, day.forwards)
        smiles, spreads = (
            smiles_of(layout, quotes, curve, day.flags),
            stacked_columns(quotes, layout.cds) / 1e4,
        )
        deviations = smiles.vols * np.sqrt(np.array(layout.tenors, float))[layout.places]
        rule = midpoint_rule(_REACH / lax.stop_gradient(deviations[: len(layout.tenors)]), _NODES)
        on_wings = self._sharpness[layout.wing_places]
        weights = jnp.where(
            jnp.hstack(
                [smiles.has_straddle, smiles.has_skew, smiles.has_smile, ~jnp.isnan(spreads)]
            ),
            jnp.hstack(
                [self._sharpness, on_wings, on_wings, 1 / (_CDS_NOISE * known_or(spreads, 1))]
            ),
            0,
        )
        usual = self.anchor(stacked_columns(quotes, layout.straddles) / 100, spreads, day.recovery)
        anchor = jnp.arcsinh(usual / self.scales)
        strikes = pillar_strike(smiles.deltas, deviations, smiles.flags)
        return SurfaceTargets(
            strikes, deviations, *rule, known_or(spreads, 0), curve, day, weights, anchor, quotes
        )

    def errors(self, values: Array, targets: SurfaceTargets) -> Array:
        """Over the noise, in the order of the weights, and then the anchor's pull."""
        model, layout = self._pricer(values, targets, _NODES), self.layout
        tenors, own = np.array(layout.tenors, float), layout.places
        decay, phase = (
            part.at(tuple(values[: len(self.variant.factors)]))[own]
            for part in contour_exponent(model, targets.nodes, jnp.array(tenors[:, None]))
        )
        k, deviation, u = targets.strikes, targets.deviations, targets.nodes[own]
        # Lewis's integral of Black's characteristic function less the model's, which has no poles.
        black = jnp.exp(-(deviation[:, None] ** 2) * (u**2 + 0.25) / 2) * cos_sin(u * k[:, None])[0]
        ours = jnp.exp(-decay) * cos_sin(u * k[:, None] - phase)[0]
        gaps = jnp.exp(k / 2) * jnp.sum(targets.node_weights[own] * (black - ours), axis=-1)
        errors = gaps / (deviation_vega(k, deviation) * np.sqrt(tenors[own]))
        atm, put, call = jnp.split(errors, [len(tenors), len(tenors) + len(layout.wings)])
        standard = targets.day.maturities is not None
        years = targets.day.maturities if standard else np.array(layout.cds_tenors, float)
        cds = quoted_spread(model, years, targets.curve, standard) - targets.spreads
        # Turned this way, the wings keep their sum of squares, and either quote can be missing.
        misses = jnp.hstack([atm, (call - put) / 2**0.5, (call + put) / 2**0.5, cds])
        pull = (jnp.arcsinh(values / self.scales) - targets.anchor) / ANCHOR_WIDTH
        return jnp.hstack([targets.weights * misses, pull])

    def is_quoted(self, targets: SurfaceTargets) -> Array:
        return jnp.pad(targets.weights > 0, (0, len(self.names)), constant_values=True)

    def last_model(self, values: Array, targets: SurfaceTargets) -> Any:
        return with_extrapolated_tail(self._pricer(values, targets, None), targets.day.horizon)

    def outputs(self, values: Array, targets: SurfaceTargets, key: Array | None = None) -> Outputs:
        model = self.last_model(values, targets)
        lane = self.layout, targets.quotes, targets.day
        priced = implied.model_quotes(self._pricer(values, targets, None), *lane)
        defaults, currency_share, _ = implied.default_curves_and_loadings(model)
        states = {name: getattr(model, name) for name in ("recovery", "horizon", "tail_step")}
        states |= {name: getattr(model, name) for name in self.variant.factors}
        states |= {
            "intensity": model.intensity(),
            "devaluation_on_default": model.devaluation_on_default(),
            "currency_share": currency_share,
        }
        return Outputs(
            model=model,
            fitted=priced.quotes,
            states={name: jnp.reshape(state, 1) for name, state in states.items()},
            default_probabilities=defaults,
            extras={"vols": priced.vols[None], "market_vols": priced.market_vols},
        )

    def quotes_with_errors(self, values: Array, targets: SurfaceTargets, errors: Array) -> Quotes:
        layout = self.layout
        unscaled = -errors[: len(targets.weights)] / jnp.where(
            targets.weights > 0, targets.weights, 1
        )
        vols, cds = jnp.split(jnp.where(targets.weights > 0, unscaled, 0), [len(layout.places)])
        atm, skew, smile = layout.split(vols)
        vol_errors = jnp.hstack([atm, (smile - skew) / 2**0.5, (smile + skew) / 2**0.5])
        model = self._pricer(values, targets, None)
        lane = layout, targets.quotes, targets.day
        quotes = implied.model_quotes(model, *lane, vol_errors=vol_errors).quotes
        return quotes | {name: quotes[name] + 1e4 * cds[n] for n, name in enumerate(layout.cds)}

    def _pricer(self, values: Array, targets: SurfaceTargets, nodes: int | None) -> Any:
        named, state = (
            dict(zip(self.names, values, strict=True)),
            values[: len(self.variant.factors)],
        )
        return self.variant.pricer(named, state, targets.day.recovery, nodes)

    @property
    def _sharpness(self) -> np.ndarray:
        """One over the noise in each tenor's vols."""
        return 1 / np.hypot(_VOL_NOISE, _OVERNIGHT_NOISE / (365 * np.array(self.layout.tenors)))
