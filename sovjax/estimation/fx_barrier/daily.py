"""Each day's barrier, drift and hazard, from the shape that was last fitted."""

from functools import partial
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.fx_barrier import Market, Rules, Shape
from sovjax.calibration.likelihood import Quotes
from sovjax.estimation.fx_barrier.inputs import Inputs
from sovjax.estimation.fx_barrier.posing import by_day
from sovjax.estimation.solving import Solved
from sovjax.jobs import map_rows

_DAYS_AT_ONCE = 1024


class Daily(NamedTuple):
    fields: np.ndarray  # days x (barrier, drift, hazard)
    status: np.ndarray
    next_barrier: float  # that the last shape gives


def daily(inputs: Inputs, solved: Solved, rules: Rules) -> Daily:
    shape, values = cast(Shape, solved.problem._likelihood), solved.found.values
    weeks: Market = solved.problem._data[0]
    levels = shape.barrier(values, weeks.fx.max(axis=1), weeks.vol[:, -1], rules)
    names, width = list(solved.problem.quotes), weeks.terms.years.shape[-1]
    days = by_day(inputs, names, shape.cds, width, weeks.by_mean is not None)
    rows = *days, values[inputs.lane_of_day], levels[inputs.lane_of_day]
    fields, status = map_rows(partial(_fields, shape), rows, rules, size=_DAYS_AT_ONCE)
    floated = shape.barrier(values[-1], weeks.fx[-1, -1], weeks.vol[-1, -1], rules)
    return Daily(fields, status, floated if rules.floating else levels[-1])


def _fields(
    shape: Shape, rows: tuple[Quotes, Market, Array, Array], rules: Rules
) -> tuple[Array, Array]:
    quotes, market, values, levels = rows
    model, status = shape.by_day(values, levels, shape.prepare(quotes, (market, rules)))
    return jnp.stack([model.barrier, model.drift, model.hazard], axis=1), status
