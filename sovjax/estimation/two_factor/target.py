"""The two-factor model's likelihood for sampling: the leading tenor's last period, with
persistent errors. The short rate's parameters stay at their estimates."""

from collections.abc import Sequence
from functools import partial

import jax

from sovjax.calibration.two_factor import MARKET, model_on
from sovjax.estimation.barrier.pricing import slots
from sovjax.estimation.contracts import horizon_after
from sovjax.estimation.persistence import persistent_target, reverting_within
from sovjax.estimation.procedure import Request
from sovjax.estimation.target import Target
from sovjax.estimation.two_factor.posing import Country, limits_of, pose
from sovjax.models.tail import with_extrapolated_tail
from sovjax.models.two_factor import TwoFactorBarrier


def targets(countries: Sequence[Country], request: Request) -> list[Target | str]:
    return [_target(country, request) for country in countries]


def _target(country: Country, request: Request) -> Target:
    sample = [each for each in country.samples if each.tenor == country.samples[0].tenor][-1]
    days, lane = sample.days, pose([country._replace(samples=[sample])], request).problem
    return persistent_target(
        lane,
        [*limits_of(country, days["fx"].max(), request), *reverting_within(days.index)],
        sample.quotes.table,
        slots(sample.quotes, days.index),
        days.index,
        partial(_by_day, days[MARKET].to_numpy(), horizon_after(sample.longest, request)),
        lambda: lane._starts[0],
    )._replace(longest=sample.longest)


@jax.jit
def _by_day(market: jax.Array, horizon: float, values: jax.Array) -> TwoFactorBarrier:
    return with_extrapolated_tail(model_on(market, values), horizon)
