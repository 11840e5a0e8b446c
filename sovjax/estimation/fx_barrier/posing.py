"""Every week of every country as one problem."""

from collections.abc import Sequence
from dataclasses import replace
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

_WEEKS_AT_ONCE, _HELD_AT_ONCE = 16, 512


def pose(countries: Sequence[Inputs], request: Request) -> Posed:
    groups = [quotes for each in countries for quotes in (each.quotes, each.benchmark) if quotes]
    names, cds = pricing.columns_quoted(groups)
    barrier = request.parameters["barrier"]
    shape = Shape(cds, barrier.lower == barrier.upper, INDEX in names, held=False)
    width = 1 + max(pricing.slots(each.quotes, each.days.index, cds)[1].max() for each in countries)
    length = 1 + max(np.diff(each.lanes).max() for each in countries)
    by_mean, parts, limits, labels = any(each.by_mean for each in countries), [], [], []
    for each in countries:
        first, last = each.lanes.T
        rows = last[:, None] - np.arange(length)[::-1]
        days = by_day(each, names, cds, max(width, len(cds)), by_mean)
        quotes, market = jax.tree.map(itemgetter(np.maximum(rows, first[:, None])), days)
        for column in quotes.values():
            column[rows < first[:, None]] = np.nan
        parts.append((quotes, market))
        points = each.points(each.lanes).tolist()
        known = {n: itemgetter(*shape.names)(limits_of(each, n, request)) for n in set(points)}
        limits += [known[n] for n in points]
        labels.append(lanes_of(each.country, each.days.index[first], each.days.index[last]))
    quotes, market = concatenate(parts)
    rules = Rules(*(np.full(len(limits), rule) for rule in rules_of(request)))
    shape = replace(shape, held=all(p.lower == p.upper for lane in set(limits) for p in lane))
    starts = shape.starts(1 if shape.held else request.starts)
    problem = problem_of(shape, quotes, (market, rules), limits, starts)
    at_once = _HELD_AT_ONCE if shape.held else _WEEKS_AT_ONCE
    return Posed(problem, pd.concat(labels, ignore_index=True), at_once)


def by_day(
    inputs: Inputs, names: Sequence[str], cds: Sequence[str], width: int, any_by_mean: bool
) -> tuple[dict[str, np.ndarray], Market]:
    days, index = inputs.days, inputs.benchmark
    places = pricing.slots(inputs.quotes, days.index, cds)
    quotes, terms = pricing.by_day(inputs.quotes, places, (len(days), width), names)
    if index is not None and index is not inputs.quotes:
        quotes[INDEX] = index.table.set_index("date")["quote"].reindex(days.index).to_numpy()
    fields = days[["real_fx", "vol", "duration", "recovery", "horizon"]].to_numpy().T
    by_mean = np.full(len(days), inputs.by_mean) if any_by_mean else None
    return quotes, Market._make([*fields, np.full(len(days), index is not None), by_mean, terms])


def rules_of(request: Request) -> Rules:
    barrier = request.parameters["barrier"]
    floating = not request.as_published and barrier == BARRIER
    return Rules(floating, barrier.lower, barrier.upper, not request.as_published)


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
