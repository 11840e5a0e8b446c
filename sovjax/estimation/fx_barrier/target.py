"""The FX barrier model's likelihood for sampling: the last week's shape, with each quote's error
persisting from day to day."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import jax
import numpy as np

from sovjax.calibration.fx_barrier import Shape, Week
from sovjax.calibration.persistence import NOISE
from sovjax.errors import FitError
from sovjax.estimation.barrier.pricing import slots
from sovjax.estimation.dated import report
from sovjax.estimation.fx_barrier.inputs import Inputs
from sovjax.estimation.fx_barrier.posing import limits_of, pose
from sovjax.estimation.persistence import persistent_target
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import prepared_lane
from sovjax.estimation.target import Target
from sovjax.jobs import or_reason
from sovjax.models.fx_barrier import FXBarrier
from sovjax.models.tail import with_extrapolated_tail
from sovjax.numerics.status import Status


@partial(jax.jit, static_argnums=0)
def _by_day(shape: Shape, values: jax.Array, week: Week) -> FXBarrier:
    return with_extrapolated_tail(shape.within(values, week)[0], week.horizon)


def targets(countries: Sequence[Inputs], request: Request) -> list[Target | str]:
    return [or_reason(_target, each.last_week(), request) for each in countries]


def _target(inputs: Inputs, request: Request) -> Target:
    status = prepared_lane(pose([inputs], request).problem).status
    reachable, what = np.asarray(status) == Status.OK, "no drift matches the index"
    if not reachable.any():
        raise FitError(f"{what} in the last week. Check its spreads, or end earlier (--to).")
    report(inputs.country, inputs.days.index[~reachable], what, "It is left out")
    inputs = inputs.on_days(np.flatnonzero(reachable))
    lane, limits = (
        pose([inputs], request).problem,
        limits_of(inputs, inputs.points(inputs.lanes)[0], request),
    )
    shape, week = cast(Shape, lane._likelihood), prepared_lane(lane)
    # The numpyro model has these names even where they move nothing.
    idle = [
        limits[name]._replace(lower=value, upper=value)
        for name, value in {"distance": 1.0, "index_basis": 0.0}.items()
        if name not in shape.names
    ]
    return persistent_target(
        lane,
        [*(limits[name] for name in shape.names), *idle, *NOISE],
        inputs.quotes.table,
        slots(inputs.quotes, inputs.days.index, shape.cds),
        inputs.days.index,
        lambda values: _by_day(shape, values, week),
        lambda: lane._starts[0],
    )._replace(longest=inputs.days["longest"].iloc[-1])
