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
from sovjax.recipes.cdfx.variants import Variant, typical_values

_NODES = 48
_REACH = 24.0  # the last node, in inverse deviations of the straddle
_VOL_NOISE = 0.002
_CDS_NOISE = 0.002  # as a share of the spread
_OVERNIGHT_NOISE = 0.02  # one event or weekend moves a vol in proportion to 1 / tenor
ANCHOR_WIDTH = 0.5  # in coordinates: about a factor of 1.6
_FACTOR_SCALES = {"v": 0.002, "z": 0.002, "m": 0.001}


class SurfaceData(NamedTuple):
    """A day's data beside its quotes. The fields are as in `FilterData`."""

    curve_times: Any
    forwards: Any
    recovery: Any
    flags: Flags
    maturities: Any
    horizon: Any


class SurfaceTargets(NamedTuple):
    """Everything in a day's errors that no parameter changes."""

    strikes: Array  # by option: the log-moneyness
    deviations: Array  # by option: the vol times the root of the tenor
    nodes: Array  # tenors x nodes
    node_weights: Array
    spreads: Array
    day: SurfaceData
    weights: Array  # of the straddles, the risk reversals, the butterflies and the CDS
    anchor: Array  # in coordinates
    quotes: Quotes


@dataclass(frozen=True)
class SurfaceLikelihood(LeastSquares):
    """The least-squares fit of one country's quotes on one date."""

    variant: Variant
    layout: Layout
    signed_prefixes = ("rr", "bf")
    noise_sd = 1.0  # as the errors are in deviations

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.variant.factors, *(parameter.name for parameter in self.variant.pricing))

    @property
    def lanes_per_job(self) -> int:
        return 8

    @property
    def scales(self) -> np.ndarray:
        """The scale of each of the `names`, which defines its coordinate."""
        factors = [_FACTOR_SCALES[name] for name in self.variant.factors]
        return np.array(factors + [parameter.scale for parameter in self.variant.pricing])

    def parameters(self, pricing: Mapping[str, Parameter]) -> list[Parameter]:
        """Return the factors, and then the `pricing` parameters with the user's bounds."""
        factors = [
            Parameter(name, 0.0, 20.0, _FACTOR_SCALES[name]) for name in self.variant.factors
        ]
        return factors + [pricing[parameter.name] for parameter in self.variant.pricing]

    def anchor(self, atm: Any, spreads: Any, recovery: Any) -> Any:
        """Return values that suit the level of the quotes on the last axes, in NumPy or JAX."""
        xp = atm.__array_namespace__()
        weights = xp.where(xp.isnan(atm), 0, self._vol_weights)
        variance = xp.sum(weights * xp.nan_to_num(atm) ** 2, -1) / xp.maximum(weights.sum(-1), 1)
        count = xp.sum(~xp.isnan(spreads), -1, dtype=float)
        hazard = xp.nansum(spreads, -1) / xp.maximum(count, 1) / (1 - recovery)
        typical = typical_values(
            xp.where(variance > 0, variance, hazard / 4), xp.where(hazard > 0, hazard, variance)
        )
        return xp.stack([typical[name] + xp.zeros_like(hazard) for name in self.names], axis=-1)

    def starts(self, anchors: np.ndarray, count: int) -> np.ndarray:
        """Return lanes x starts x parameters: the anchor, a larger jump, and seeded variations."""
        offsets = np.random.default_rng(0).normal(size=(max(count, 2), len(self.names)))
        offsets[:2] = 0
        offsets[1, [self.names.index("jump_mean"), self.names.index("z")]] = 1.5, -1.0
        return self.scales * np.sinh(np.arcsinh(anchors / self.scales)[:, None] + offsets[:count])

    def prepare(self, quotes: Quotes, day: SurfaceData) -> SurfaceTargets:
        layout = self.layout
        smiles = smiles_of(layout, quotes, Curve(day.curve_times, day.forwards), day.flags)
        spreads = stacked_columns(quotes, layout.cds) / 1e4
        deviations = smiles.vols * np.sqrt(np.array(layout.tenors, float))[layout.places]
        reach = _REACH / lax.stop_gradient(deviations[: len(layout.tenors)])
        nodes, node_weights = midpoint_rule(reach, _NODES)
        wing_weights = self._vol_weights[layout.wing_places]
        cds_weights = 1 / (_CDS_NOISE * known_or(spreads, 1))
        weights = jnp.hstack([self._vol_weights, wing_weights, wing_weights, cds_weights])
        is_quoted = [smiles.has_straddle, smiles.has_skew, smiles.has_smile, ~jnp.isnan(spreads)]
        anchor = self.anchor(stacked_columns(quotes, layout.straddles) / 100, spreads, day.recovery)
        return SurfaceTargets(
            strikes=pillar_strike(smiles.deltas, deviations, smiles.flags),
            deviations=deviations,
            nodes=nodes,
            node_weights=node_weights,
            spreads=known_or(spreads, 0),
            day=day,
            weights=jnp.where(jnp.hstack(is_quoted), weights, 0),
            anchor=jnp.arcsinh(anchor / self.scales),
            quotes=quotes,
        )

    def errors(self, values: Array, targets: SurfaceTargets) -> Array:
        """Return the errors over their noise, and then the distances from the anchor."""
        layout = self.layout
        day = targets.day
        model = self._pricer(values, targets, _NODES)
        atm, put, call = layout.split(self._vol_errors(model, values, targets))
        is_standard = day.maturities is not None
        years = day.maturities if is_standard else np.array(layout.cds_tenors, float)
        spreads = quoted_spread(model, years, Curve(day.curve_times, day.forwards), is_standard)
        # Rotated this way, the wings keep their sum of squares, and either quote can be missing.
        skew = (call - put) / 2**0.5
        smile = (call + put) / 2**0.5
        errors = jnp.hstack([atm, skew, smile, spreads - targets.spreads])
        distances = (jnp.arcsinh(values / self.scales) - targets.anchor) / ANCHOR_WIDTH
        return jnp.hstack([targets.weights * errors, distances])

    def is_quoted(self, targets: SurfaceTargets) -> Array:
        return jnp.pad(targets.weights > 0, (0, len(self.names)), constant_values=True)

    def last_model(self, values: Array, targets: SurfaceTargets) -> Any:
        return with_extrapolated_tail(self._pricer(values, targets), targets.day.horizon)

    def outputs(self, values: Array, targets: SurfaceTargets, key: Array | None = None) -> Outputs:
        model = self.last_model(values, targets)
        priced = self._quotes(values, targets)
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
        is_quoted = targets.weights > 0
        noise = -errors[: len(is_quoted)] / jnp.where(is_quoted, targets.weights, jnp.inf)
        vols, cds = jnp.split(noise, [len(layout.places)])
        atm, skew, smile = layout.split(vols)
        vol_errors = jnp.hstack([atm, (smile - skew) / 2**0.5, (smile + skew) / 2**0.5])
        quotes = self._quotes(values, targets, vol_errors).quotes
        return quotes | {name: quotes[name] + 1e4 * cds[n] for n, name in enumerate(layout.cds)}

    def _pricer(self, values: Array, targets: SurfaceTargets, nodes: int | None = None) -> Any:
        named = dict(zip(self.names, values, strict=True))
        state = values[: len(self.variant.factors)]
        return self.variant.pricer(named, state, targets.day.recovery, nodes)

    def _quotes(
        self, values: Array, targets: SurfaceTargets, vol_errors: Array | None = None
    ) -> implied.ModelQuotes:
        model = self._pricer(values, targets)
        return implied.model_quotes(
            model, self.layout, targets.quotes, targets.day, vol_errors=vol_errors
        )

    def _vol_errors(self, model: Any, values: Array, targets: SurfaceTargets) -> Array:
        """Return each option's model price less its market price, over its vega."""
        tenors = np.array(self.layout.tenors, float)
        places = self.layout.places
        decay, phase = (
            part.at(tuple(values[: len(self.variant.factors)]))[places]
            for part in contour_exponent(model, targets.nodes, jnp.array(tenors[:, None]))
        )
        k = targets.strikes
        u = targets.nodes[places]
        # Lewis's integral of Black's characteristic function less the model's, which has no poles.
        black = jnp.exp(-(targets.deviations[:, None] ** 2) * (u**2 + 0.25) / 2)
        of_market = black * cos_sin(u * k[:, None])[0]
        of_model = jnp.exp(-decay) * cos_sin(u * k[:, None] - phase)[0]
        integral = jnp.sum(targets.node_weights[places] * (of_market - of_model), axis=-1)
        vega = deviation_vega(k, targets.deviations) * np.sqrt(tenors[places])
        return jnp.exp(k / 2) * integral / vega

    @property
    def _vol_weights(self) -> np.ndarray:
        """One over the noise in each tenor's vols."""
        return 1 / np.hypot(_VOL_NOISE, _OVERNIGHT_NOISE / (365 * np.array(self.layout.tenors)))
