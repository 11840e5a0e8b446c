"""The market's bootstrap of one date's CDS quotes, as a least-squares fit that is exact."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sovjax.fitting.likelihood import Estimate, LeastSquares, Outputs, Quotes
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD, StandardCDS, single
from sovjax.models.curve_shape import CurveShape, shaped, usual_log_hazards
from sovjax.models.hazard_curve import HazardCurve, passed_over, strip
from sovjax.numerics.arrays import known_or
from sovjax.numerics.status import Status
from sovjax.priors.cds_curve import CDSCurvePrior

_LEAST_SPREAD_BP = 0.01


class CurveData(NamedTuple):
    """A date's data beside its quotes."""

    contracts: StandardCDS
    maturities: Any  # in years
    curve_times: Any
    forwards: Any
    recovery: Any
    is_too_wide: Any  # by tenor, once a bootstrap has shown it. The curve skips such a quote


SpreadsAndData = tuple[Array, CurveData]  # the first has the spreads by tenor, in decimals


@dataclass(frozen=True)
class HazardCurveLikelihood(LeastSquares):
    """The fit of one country's curve on one date. There is a hazard for each tenor.

    The `prior` shapes the curve before the first quote and after the last.
    """

    cds: tuple[str, ...]  # the panel's columns, in the order of their tenors
    prior: CDSCurvePrior | None = None
    tenors: tuple[float, ...] = ()  # in years
    noise_sd = 1.0  # bp
    searches_take_equal_time = True
    lanes_per_job = 128

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"hazard_{column.split('_')[1]}" for column in self.cds)

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter(name, 0.0, HIGHEST_HAZARD, 0.001) for name in self.names]

    def prepare(self, quotes: Quotes, data: CurveData) -> SpreadsAndData:
        return jnp.stack([quotes[column] for column in self.cds]) / 1e4, data

    def last_model(self, values: Array, prepared: SpreadsAndData) -> HazardCurve:
        data = prepared[1]
        is_binding = self.is_quoted(prepared) & ~data.is_too_wide
        hazards = shaped(data.maturities, values, is_binding, self._shape(prepared))
        return HazardCurve(hazards, data.recovery)

    def errors(self, values: Array, prepared: SpreadsAndData) -> Array:
        errors = self._spreads_bp(values, prepared) - 1e4 * known_or(prepared[0], 0)
        return jnp.where(self.is_quoted(prepared), errors, 0)

    def is_quoted(self, prepared: SpreadsAndData) -> Array:
        return ~jnp.isnan(prepared[0])

    def quotes_with_errors(self, values: Array, prepared: SpreadsAndData, errors: Array) -> Quotes:
        spreads = jnp.maximum(self._spreads_bp(values, prepared) - errors, _LEAST_SPREAD_BP)
        return dict(zip(self.cds, spreads, strict=True))

    def outputs(self, values: Array, prepared: SpreadsAndData, key: Array | None = None) -> Outputs:
        return Outputs(
            model=self.last_model(values, prepared),
            fitted=dict(zip(self.cds, self._spreads_bp(values, prepared), strict=True)),
            states={"recovery": jnp.reshape(prepared[1].recovery, 1)},
        )

    def search(self, prepared: SpreadsAndData, start: Array, bounds: Bounds) -> Estimate:
        """Bootstrap the curve. The status is that of the first quote to be missed.

        The information is 1 for each hazard that its own quote sets, and otherwise 0.
        """
        spreads, data = prepared
        usd = Curve(data.curve_times, data.forwards)
        hazards, status = strip(
            lambda model, n: single(data.contracts, n).par_spread(model, usd),
            data.maturities,
            spreads,
            data.recovery,
            self._shape(prepared),
        )
        is_binding = ~passed_over(status)
        hazards = jnp.where(is_binding.any(), hazards, jnp.nan)
        terms = self.log_likelihood(hazards, (spreads, data._replace(is_too_wide=~is_binding)))
        status = jnp.where(self.is_quoted(prepared), status, Status.OK)
        information = jnp.diag(is_binding.astype(float))
        return Estimate(
            values=hazards,
            objective=terms.sum(),
            log_likelihood=terms.sum(),
            status=status[jnp.argmax(status != Status.OK)],
            terms=terms,
            information=information,
            scores=jnp.zeros_like(information),
        )

    def criterion(self, values: Array, prepared: SpreadsAndData, estimate: Estimate) -> Array:
        """Return minus half the sum of the squares that the bootstrap makes zero.

        They are of each matched quote's error, and of any other hazard less its neighbour.
        """
        spreads, data = prepared
        is_binding = jnp.diag(estimate.information) > 0
        any_later = jnp.cumsum(is_binding[::-1])[::-1] > 0
        neighbours = jnp.where(any_later, jnp.roll(values, -1), jnp.roll(values, 1))
        errors = self.errors(values, (spreads, data._replace(is_too_wide=~is_binding)))
        matched = jnp.where(estimate.values > 0, errors, 0)
        return -jnp.sum(jnp.where(is_binding, matched, 1e4 * (values - neighbours)) ** 2) / 2

    def _shape(self, prepared: SpreadsAndData) -> CurveShape | None:
        if self.prior is None:
            return None
        log_hazards = usual_log_hazards(self.prior, jnp.array(self.tenors), prepared[0])
        return CurveShape(log_hazards, between_quotes=False)

    def _spreads_bp(self, values: Array, prepared: SpreadsAndData) -> Array:
        data = prepared[1]
        usd = Curve(data.curve_times, data.forwards)
        return 1e4 * data.contracts.par_spread(self.last_model(values, prepared), usd)
