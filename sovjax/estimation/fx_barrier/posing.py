"""Every week of every country as one problem."""

from collections.abc import Sequence
from operator import itemgetter

import jax
import numpy as np
import pandas as pd

from sovjax.calibration.fx_barrier import BARRIER, BEYOND_THE_PAPER, Market, Rules, Shape
from sovjax.calibration.parameters import Parameter
from sovjax.calibration.problem import problem_of
from sovjax.calibration.spreads import INDEX
from sovjax.estimation.barrier import pricing
from sovjax.estimation.fx_barrier.inputs import Inputs, barrier_known
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import Posed, lanes_of
from sovjax.numerics.arrays import concatenate

_WEEKS_AT_ONCE = 16


def pose(countries: Sequence[Inputs], request: Request) -> Posed:
    groups = [quotes for each in countries for quotes in (each.quotes, each.benchmark) if quotes]
    names, cds = pricing.columns_quoted(groups)
    barrier = request.parameters["barrier"]
    shape = Shape(cds, barrier.lower == barrier.upper, INDEX in names)
    width = 1 + max(pricing.slots(each.quotes, each.days.index, cds)[1].max() for each in countries)
    width, length = (
        max(width, len(cds)),
        max(len(lane) for each in countries for lane in each.lanes),
    )
    parts, limits, labels = [], [], []
    for each in countries:
        rows = np.array([np.pad(lane, (length - len(lane), 0), "edge") for lane in each.lanes])
        padding = np.arange(length)[::-1] >= np.array([[len(lane)] for lane in each.lanes])
        quotes, market = jax.tree.map(itemgetter(rows), by_day(each, names, cds, width))
        for column in quotes.values():
            column[padding] = np.nan
        parts.append((quotes, market))
        by_name = [limits_of(each, points, request) for points in each.points(each.lanes)]
        limits += [[own[name] for name in shape.names] for own in by_name]
        labels.append(
            lanes_of(each.country, each.days.index[rows[:, 0]], each.days.index[rows[:, -1]])
        )
    quotes, market = concatenate(parts)
    rules = Rules(*(np.full(len(limits), rule) for rule in rules_of(request)))
    problem = problem_of(shape, quotes, (market, rules), limits, shape.starts(request.starts))
    return Posed(problem, pd.concat(labels, ignore_index=True), _WEEKS_AT_ONCE)


def by_day(
    inputs: Inputs, names: Sequence[str], cds: Sequence[str], width: int
) -> tuple[dict[str, np.ndarray], Market]:
    days, index = inputs.days, inputs.benchmark
    places = pricing.slots(inputs.quotes, days.index, cds)
    quotes, terms = pricing.by_day(inputs.quotes, places, (len(days), width), names)
    if index is not None:
        quotes[INDEX] = index.table.set_index("date")["quote"].reindex(days.index).to_numpy()
    fx, vol, duration = days[["real_fx", "vol", "duration"]].to_numpy().T
    indexed = np.full(len(days), index is not None)
    return quotes, Market(
        fx, vol, duration, indexed, ~indexed & (inputs.quotes.kind != "zero"), terms
    )


def rules_of(request: Request) -> Rules:
    barrier = request.parameters["barrier"]
    floating = not request.as_published and barrier == BARRIER
    return Rules(request.recovery, floating, barrier.lower, barrier.upper, not request.as_published)


def limits_of(inputs: Inputs, points: int, request: Request) -> dict[str, Parameter]:
    """For a lane of so many spreads. The drift, barrier, hazard and basis each need one.

    The paper has no hazard and no basis, unless the user has said otherwise.
    """
    limits = dict(request.parameters)
    share, basis = (
        usual._replace(lower=0.0, upper=0.0)
        if request.as_published and limits[usual.name] == usual
        else limits[usual.name]
        for usual in BEYOND_THE_PAPER
    )
    spare = points - 2 + barrier_known(limits)
    if spare < 1:
        share = share._replace(upper=share.lower)
    if spare < 2 or inputs.benchmark is None:
        held = float(np.clip(0, basis.lower, basis.upper)) if inputs.benchmark else 0.0
        basis = basis._replace(lower=held, upper=held)
    return limits | {share.name: share, basis.name: basis}
