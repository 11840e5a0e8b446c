"""Jeanneret's model: the debt service and growth that best fit the spread, given a stock index."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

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
MODEL_FIELDS = ["revenue", "debt_service", *NAMES[2:]]  # those of `StrategicDefault`
# Each has the debt service over the lowest revenue, and the growth.
_STARTS = np.array([(0.3, 0.0), (0.05, -0.08), (1.0, 0.02)])


class RevenueHistory(NamedTuple):
    """A lane, prepared for the search. Its days are padded with the last, unquoted."""

    days: Array  # days x 2: the revenue, and the years since the date of the debt service
    spreads_bp: Array  # NaN where there is none


@dataclass(frozen=True)
class StrategicDefaultLikelihood(LeastSquares):
    """Least squares in bp, on the dates that have a spread. A lane is a country."""

    smooth_pasting: bool
    signed_prefixes = ("spread_bp",)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(NAMES)

    def prepare(self, quotes: Quotes, days: Array) -> RevenueHistory:
        return RevenueHistory(days, quotes["spread_bp"])

    def errors(self, values: Array, history: RevenueHistory) -> Array:
        def block_errors(*block: Array) -> Array:
            return self.unbranched_errors(values, RevenueHistory(*block))

        return in_quoted_blocks(block_errors, tuple(history), self.is_quoted(history))

    def unbranched_errors(self, values: Array, history: RevenueHistory) -> Array:
        model_bp = 1e4 * model_on(history.days, values, self.smooth_pasting).perpetual_spread()
        return jnp.where(self.is_quoted(history), model_bp - known_or(history.spreads_bp, 0), 0)

    def log_likelihood(self, values: Array, history: RevenueHistory) -> Array:
        return self.terms_of(self.unbranched_errors(values, history), history)

    def is_quoted(self, history: RevenueHistory) -> Array:
        return ~jnp.isnan(history.spreads_bp)

    def quotes_with_errors(self, values: Array, history: RevenueHistory, errors: Array) -> Quotes:
        model = model_on(history.days, values, self.smooth_pasting)
        return {"spread_bp": 1e4 * model.perpetual_spread() - errors}

    def outputs(self, values: Array, history: RevenueHistory, key: Array | None = None) -> Outputs:
        model = model_on(history.days, values, self.smooth_pasting)
        model_bp = 1e4 * model.perpetual_spread()
        last = jnp.argmax(history.days[:, 1])  # the padding repeats the last date
        return Outputs(
            model=model,
            fitted={"spread_bp": model_bp},
            states={
                "revenue": model.revenue,
                "debt_service": model.debt_service,
                "boundary": model.boundary(),
                "distance_to_default": model.distance_to_default(),
                "debt_to_value": model.debt_value() / model.economy_value(),
            },
            residuals={
                "spreads": self.standardised(self.unbranched_errors(values, history), history)
            },
            last_spreads=(history.spreads_bp[last], model_bp[last]),
        )

    def last_model(self, values: Array, history: RevenueHistory) -> StrategicDefault:
        return model_on(history.days[-1], values, self.smooth_pasting)


def model_on(days: Any, values: Any, smooth_pasting: bool) -> StrategicDefault:
    """Return the model on `days` like those of `RevenueHistory`, from values in `NAMES`' order."""
    service, debt_growth, *others = values
    service = service * jnp.exp(debt_growth * days[..., 1])
    return StrategicDefault(days[..., 0], service, *others, smooth_pasting=smooth_pasting)


def starting_points(limits: Sequence[Parameter], lowest_revenue: float, count: int) -> np.ndarray:
    """Return starts x parameters. Each further round of `_STARTS` halves the debt service."""
    starts = np.tile([(limit.lower + limit.upper) / 2 for limit in limits], (count, 1))
    shares, growth = np.resize(_STARTS, (count, 2)).T
    halvings = np.arange(count) // len(_STARTS)
    starts[:, NAMES.index("debt_service")] = shares * lowest_revenue / 2**halvings
    starts[:, NAMES.index("growth")] = growth
    return starts
