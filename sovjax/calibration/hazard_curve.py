"""The market's bootstrap of one date's CDS quotes, as a least-squares fit that is exact."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sovjax.calibration.likelihood import Estimate, LeastSquares, Quotes
from sovjax.calibration.parameters import Parameter, Space
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD, StandardCDS
from sovjax.models.hazard_curve import HazardCurve, passed_over, strip
from sovjax.numerics.arrays import known_or
from sovjax.numerics.status import Status


class Day(NamedTuple):
    """A date's data beside its quotes."""

    contracts: StandardCDS
    maturities: Any  # in years
    curve_times: Any
    forwards: Any
    recovery: Any


@dataclass(frozen=True)
class Bootstrap(LeastSquares):
    """A lane is a country's date. Each hazard holds up to its tenor's maturity."""

    cds: tuple[str, ...]  # by tenor
    noise = 1.0  # bp
    even = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"hazard_{column.split('_')[1]}" for column in self.cds)

    @property
    def limits(self) -> list[Parameter]:
        return [Parameter(name, 0.0, HIGHEST_HAZARD, 0.001) for name in self.names]

    def prepare(self, quotes: Quotes, day: Day) -> tuple[Array, Day]:
        return jnp.stack([quotes[column] for column in self.cds]) / 1e4, day

    def model(self, values: Array, prepared: tuple[Array, Day]) -> HazardCurve:
        return HazardCurve(Curve(prepared[1].maturities, values), prepared[1].recovery)

    def spreads(self, values: Array, prepared: tuple[Array, Day]) -> Array:
        day = prepared[1]
        return day.contracts.par_spread(
            self.model(values, prepared), Curve(day.curve_times, day.forwards)
        )

    def errors(self, values: Array, prepared: tuple[Array, Day]) -> Array:
        misses = self.spreads(values, prepared) - known_or(prepared[0], 0)
        return jnp.where(self.counted(prepared), 1e4 * misses, 0)

    def counted(self, prepared: tuple[Array, Day]) -> Array:
        return ~jnp.isnan(prepared[0])

    def search(self, prepared: tuple[Array, Day], start: Array, space: Space) -> Estimate:
        """The status is that of the first quote to be missed. The detail is each tenor's status
        and par spread."""
        spreads, day = prepared
        dollar = Curve(day.curve_times, day.forwards)
        hazards, status = strip(day.contracts, day.maturities, spreads, day.recovery, dollar)
        hazards = jnp.where(passed_over(status).all(), jnp.nan, hazards)
        missed = jnp.where(self.counted(prepared), status, Status.OK)
        first, detail = (
            missed[jnp.argmax(missed != Status.OK)],
            (status, self.spreads(hazards, prepared)),
        )
        return Estimate(hazards, self(hazards, prepared)[0].sum(), first, detail)

    def criterion(self, values: Array, prepared: tuple[Array, Day], detail: Any) -> Array:
        """The quotes that were matched, and the ties of the other hazards to their neighbours."""
        status = detail[0]
        any_later = jnp.cumsum(~passed_over(status)[::-1])[::-1] > 0
        ties = 1e4 * (values - jnp.where(any_later, jnp.roll(values, -1), jnp.roll(values, 1)))
        matched = jnp.where(status == Status.OK, self.errors(values, prepared), 0)
        return -jnp.sum(jnp.where(passed_over(status), ties, matched) ** 2) / 2
