"""Carr & Wu's state-space form and quasi-likelihood (equations 22 to 24)."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sovjax.calibration.cdfx.design import NODES, Dated, Design, History, build_design, thinned
from sovjax.calibration.cdfx.layout import Layout
from sovjax.calibration.cdfx.measurement import Coefficients, coefficients, residuals
from sovjax.calibration.cdfx.prior import Normal, log_market_prior, log_parameter_prior
from sovjax.calibration.cdfx.transition import moments
from sovjax.calibration.cdfx.variants import HALF_LIVES, Variant
from sovjax.calibration.likelihood import Estimate, Likelihood, Quotes
from sovjax.calibration.parameters import Space
from sovjax.models.tail import with_extrapolated_tail
from sovjax.numerics.iterated import iterated_filter, quadratic_forms
from sovjax.numerics.kalman import Filtered, Gaussian, floored
from sovjax.numerics.unscented import unscented_filter

# The width of the floor under each factor, as a share of its size in the data.
_FLOOR_SHARES = (0.02, 0.001, 0.001)
_FIRST_SHARE_OF_M = 0.3
_SWEEPS = 2  # a third moves the monthly smiles' log likelihoods by 0.6 at most
_LONG, _ROUGH_DATES = 600, 150


@dataclass(frozen=True)
class Filter(Likelihood):
    """A lane is a country. The terms are by date, and the other output is the filter's."""

    variant: Variant
    layout: Layout
    as_published: bool = False
    nodes: int = NODES
    unscented: bool = False  # as in fits saved without a `filter`. The paper's is always
    persistent: bool = False  # whether each series' error is an AR(1), which has `HALF_LIVES`
    alone: bool = False  # as in `iterated_filter`
    signed = ("rr", "bf")

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.variant.names, *(each.name for each in HALF_LIVES * self.persistent))

    @property
    def method(self) -> str:
        return "unscented" if self.as_published or self.unscented else "iterated"

    def prepare(self, quotes: Quotes, data: History) -> Design:
        return build_design(
            self.layout, quotes, data, count=self.nodes, as_published=self.as_published
        )

    def __call__(self, values: Array, design: Design) -> tuple[Array, Filtered]:
        named, known = self._unpack(values, design)
        initial, wholes = _initial_state(known.hazard @ design.first_spread_weights, design)
        sizes = jnp.append(design.lowest_variance, wholes)
        widths = jnp.array(_FLOOR_SHARES[: len(sizes)]) * sizes
        steps = moments(self.variant, named, jnp.asarray(design.elapsed), euler=self.as_published)
        precisions = _precisions(named, design)
        if self.method == "unscented":

            def at_points(points: Array, row: Dated) -> Array:
                # Sigma points go negative, where the characteristic function overflows.
                return residuals(known, row, floored(points, widths).T)[-1].T

            rows = jax.tree.map(lambda field: jnp.moveaxis(field, -1, 0)[..., None], design.dated)
            passes = 1 if self.as_published else 2
            filtered = unscented_filter(
                steps, at_points, initial, precisions, widths, data=rows, passes=passes
            )
        else:
            linearised = partial(residuals, known, design.dated, slopes=True)
            rough = _rough_forms(named, known, design)
            filtered = iterated_filter(
                steps,
                linearised,
                initial,
                precisions,
                widths,
                rough=rough,
                sweeps=_SWEEPS,
                ar_coefficients=self.kept(values, design),
                unbatched=self.alone,
            )
        return jnp.where(design.real, filtered.log_likelihood, 0), filtered

    def log_prior(self, values: Array, design: Design | History) -> Array:
        if design.prior is None:
            return jnp.zeros(())
        return self.log_market_prior(values, design) + log_parameter_prior(design.prior, values)

    def log_market_prior(
        self, values: Array, design: Design | History, given: Collection[str] = ()
    ) -> Array:
        if (prior := design.prior) is None:
            return jnp.zeros(())
        if "jump_mean" in given:
            prior = prior._replace(devaluation=Normal(0.0, 0.0), jump_mean=Normal(0.0, 0.0))
        named = dict(zip(self.names, values, strict=True))
        return log_market_prior(prior, self.variant, named, NODES)

    def weight(self, design: Design | History) -> Array:
        return jnp.ones(()) if design.prior is None else design.prior.weight

    def kept(self, values: Array, design: Design) -> Array | None:
        """Observations x dates: each error's correlation with that of the date before.

        An error starts afresh after a gap, and where a wing gains or loses one of its two quotes.
        """
        if not self.persistent:
            return None

        def of_market(precision: Array, half_life: Array) -> Array:
            same = (precision > 0) & (precision == jnp.roll(precision, 1, axis=1))
            share = jnp.exp2(-365 * design.elapsed / half_life)
            return jnp.where(same & (design.elapsed > 0), share, 0)

        cds, options = values[-len(HALF_LIVES) :]
        return jnp.vstack(
            [of_market(design.option_precision, options), of_market(design.cds_precision, cds)]
        )

    def unbatched(self) -> "Filter":
        return replace(self, alone=True)

    def search(self, design: Design, start: Array, space: Space) -> Estimate:
        """A long history is climbed first on some of its dates, which get most of the way."""
        climb = self.unbatched().climb  # a CPU searches its lanes in turn
        if len(design.real) < _LONG or self.method == "unscented":
            return climb(design, start, space)
        stride = len(design.real) // _ROUGH_DATES
        rough = climb(thinned(design, stride), start, space)
        # A short history among long ones has too few of them.
        useful = jnp.isfinite(rough.log_likelihood) & (2 * design.real.sum() > len(design.real))
        like = jnp.where(useful, stride * rough.detail.information, 0)
        return climb(design, jnp.where(useful, rough.values, start), space, like)

    def model(self, values: Array, design: Design) -> Any:
        state = self(values, design)[1].updated.mean[design.real.sum() - 1]
        named = dict(zip(self.names, values, strict=True))
        model = self.variant.pricer(named, jnp.maximum(state, 0), design.recovery)
        return with_extrapolated_tail(model, design.horizon)

    @partial(jax.jit, static_argnums=0)
    def scaled_residuals(self, values: Array, states: Array, design: Design) -> Array:
        """Dates x observations: model less market at `states`, in deviations of the noise."""
        named, known = self._unpack(values, design)
        errors = residuals(known, design.dated, states.T)[-1]
        return (errors * jnp.sqrt(_precisions(named, design))).T

    def shocks(self, values: Array, states: Array, design: Design) -> Array:
        """What is new in the `scaled_residuals` on each date, in its own deviations."""
        errors, kept = self.scaled_residuals(values, states, design), self.kept(values, design)
        if kept is None:
            return errors
        return (errors - kept.T * jnp.roll(errors, 1, axis=0)) / jnp.sqrt(1 - kept.T**2)

    def refined(self) -> "Filter":
        return replace(self, nodes=2 * self.nodes)

    def quadrature_error(
        self, values: Array, states: Array, quotes: Quotes, data: History
    ) -> Array:
        """The root mean square change in the prices with twice the nodes, over their noise."""
        coarse, fine = (
            each.scaled_residuals(values, states, each.prepare(quotes, data))
            for each in (self, self.refined())
        )
        return jnp.sqrt(jnp.mean((coarse - fine) ** 2, where=fine != 0))

    def _unpack(self, values: Array, design: Design) -> tuple[dict[str, Array], Coefficients]:
        named, state = dict(zip(self.names, values, strict=True)), [0.0] * len(self.variant.factors)
        model = self.variant.pricer(named, state, design.recovery, self.nodes)
        return named, coefficients(model, design)


def _precisions(values: dict[str, Array], design: Design) -> Array:
    options = design.option_precision / values["option_error_sd"] ** 2
    return jnp.vstack([options, design.cds_precision / values["cds_error_sd"] ** 2])


def _rough_forms(values: dict[str, Array], known: Coefficients, design: Design) -> Array:
    straddles, cds = design.proxies
    terms = jnp.hstack([straddles.at(known.options.real), cds.at(known.hazard[:, None])])
    precisions = [
        straddles.quoted / values["option_error_sd"] ** 2,
        cds.quoted / values["cds_error_sd"] ** 2,
    ]
    return quadratic_forms(terms, jnp.vstack(precisions))


def _initial_state(spread: Array, design: Design) -> tuple[Gaussian, Array]:
    """A wide prior around the first quotes, and the z or m that alone would give that spread."""
    v, (constant, on_v, on_z, *on_m) = jnp.asarray(design.first_variance), spread
    wholes = design.first_hazard / jnp.stack([on_z, *on_m])
    left = (1 - _FIRST_SHARE_OF_M * len(on_m)) * design.first_hazard - constant - on_v * v
    z = 0.1 * wholes[0] * jax.nn.softplus(left / (0.1 * design.first_hazard))
    mean = jnp.hstack([v, z, _FIRST_SHARE_OF_M * wholes[1:]])
    return Gaussian(mean, jnp.diag(jnp.append(v, wholes) ** 2 / 4)), wholes
