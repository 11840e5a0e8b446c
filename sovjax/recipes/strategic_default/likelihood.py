"""Jeanneret's model: least squares in basis points, on the dates that have a spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.fitting.likelihood import LeastSquares, Outputs, Quotes
from sovjax.fitting.parameters import Parameter
from sovjax.models.strategic_default import StrategicDefault
from sovjax.numerics.arrays import known_or
from sovjax.numerics.blocks import in_quoted_blocks

# Those with equal bounds are the paper's choices, which spreads cannot tell from the debt service.
PARAMETERS = (
    Parameter("debt_service", 1e-12, 1e15, 1e-12, (1e-12, inf)),  # on the last date
    Parameter("debt_growth", -0.3, 0.3, 0.05, prior=(-0.1, 0.15)),
    Parameter("growth", -0.5, 0.5, 0.05, prior=(-0.1, 0.05)),
    Parameter("vol", 0.01, 5.0, 0.01, (1e-6, inf)),  # measured, unless the user says otherwise
    Parameter("rate", 0.001, 0.5, 0.01, (1e-6, inf)),  # likewise
    Parameter("sanction", 0.02, 0.02, 0.02, (1e-6, inf)),
    Parameter("debt_benefit", 0.4, 0.4, 0.3, (0.0, 0.999)),
    Parameter("bargaining_power", 0.7, 0.7, 0.3, (0.0, 0.999)),
)
NAMES = [parameter.name for parameter in PARAMETERS]
_STARTS = np.array([(0.3, 0.0), (0.05, -0.08), (1.0, 0.02)])  # service over revenue, and growth


@dataclass(frozen=True)
class StrategicDefaultLikelihood(LeastSquares):
    """A lane is a country. Its data are days x (revenue, years from the last date)."""

    smooth_pasting: bool
    signed = ("spread_bp",)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(NAMES)

    def prepare(self, quotes: Quotes, days: Array) -> tuple[Array, Array]:
        return days, quotes["spread_bp"]

    def errors(self, values: Array, prepared: tuple[Array, Array]) -> Array:
        return in_quoted_blocks(
            lambda *block: self.dense_errors(values, block), prepared, self.is_quoted(prepared)
        )

    def dense_errors(self, values: Array, prepared: tuple[Array, Array]) -> Array:
        days, market = prepared
        model = 1e4 * model_on(days, values, self.smooth_pasting).perpetual_spread()
        return jnp.where(self.is_quoted(prepared), model - known_or(market, 0), 0)

    def log_likelihood(self, values: Array, prepared: tuple[Array, Array]) -> Array:
        return self.terms_of(self.dense_errors(values, prepared), prepared)

    def is_quoted(self, prepared: tuple[Array, Array]) -> Array:
        return ~jnp.isnan(prepared[1])

    def quotes_with_errors(self, values: Array, prepared: Any, errors: Array) -> Quotes:
        model = model_on(prepared[0], values, self.smooth_pasting)
        return {"spread_bp": 1e4 * model.perpetual_spread() - errors}

    def outputs(self, values: Array, prepared: Any, key: Array | None = None) -> Outputs:
        days, market = prepared
        model = model_on(days, values, self.smooth_pasting)
        spreads = 1e4 * model.perpetual_spread()
        last = jnp.argmax(days[:, 1])  # the padding repeats the last date
        return Outputs(
            model=model,
            fitted={"spread_bp": spreads},
            states={
                "revenue": model.revenue,
                "debt_service": model.debt_service,
                "boundary": model.boundary(),
                "distance_to_default": model.distance_to_default(),
                "debt_to_value": model.debt_value() / model.economy_value(),
            },
            residuals={"spreads": self.standardised(self.dense_errors(values, prepared), prepared)},
            last_spreads=(market[last], spreads[last]),
        )

    def last_model(self, values: Array, prepared: tuple[Array, Array]) -> StrategicDefault:
        return model_on(prepared[0][-1], values, self.smooth_pasting)


def model_on(days: Any, values: Any, smooth_pasting: bool) -> StrategicDefault:
    """`days` has (revenue, years from the last date) on its last axis. `values` follow `NAMES`."""
    service, debt_growth, *others = values
    service = service * jnp.exp(debt_growth * days[..., 1])
    return StrategicDefault(days[..., 0], service, *others, smooth_pasting=smooth_pasting)


def starting_points(limits: Sequence[Parameter], lowest_revenue: float, count: int) -> np.ndarray:
    starts = np.tile([(p.lower + p.upper) / 2 for p in limits], (count, 1))
    share, starts[:, 2] = np.resize(_STARTS, (count, 2)).T
    starts[:, 0] = share * lowest_revenue / 2 ** (np.arange(count) // len(_STARTS))
    return starts
