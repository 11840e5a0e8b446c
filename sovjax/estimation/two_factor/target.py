"""The two-factor model's likelihood for sampling: the leading tenor's last period, with
persistent errors. The short rate's parameters stay at their estimates."""

import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.panel import Panel
from sovjax.estimation import persistence
from sovjax.estimation.barrier.history import dated_history
from sovjax.estimation.barrier.pricing import quick_errors
from sovjax.estimation.procedure import Request
from sovjax.estimation.target import Target
from sovjax.estimation.two_factor import calibration
from sovjax.estimation.two_factor.estimate import prepare_country, searched_limits
from sovjax.jobs import or_reason


def targets(panel: Panel, request: Request) -> dict[str, Target | str]:
    return {
        country: or_reason(_target, country, panel.countries[country], history, request)
        for country, history in dated_history(panel, "two-factor").items()
    }


def _likelihood(values: Array, data: tuple) -> tuple[Array, persistence.Misses]:
    (market, weights, grid, place), pricer, links = data
    errors = 1e4 * quick_errors(pricer.model(market, values[:3]), weights, grid)
    return persistence.log_likelihood(errors[place], links, values)


def _target(name: str, rows: pd.DataFrame, history: pd.DataFrame, request: Request) -> Target:
    limits = searched_limits(request)
    country = prepare_country(name, rows, history, limits, request)
    sample = [each for each in country.samples if each.tenor == country.samples[0].tenor][-1]
    arrays, quotes = calibration.arrange(sample, country.pricer), sample.quotes.table
    highest = sample.days["fx"].max()
    barrier = calibration.above(highest, limits["barrier"])._replace(prior=(highest, 5 * highest))
    starts = calibration.starting_points(highest, request.starts)
    noise = persistence.reverting_within(sample.days.index)
    return Target(
        parameters=[barrier, limits["hazard"], limits["drift"], *noise],
        likelihood=_likelihood,
        data=(arrays, country.pricer, persistence.links_of(quotes)),
        term_dates=pd.DatetimeIndex(quotes["date"]),
        starts=persistence.with_noise(starts),
        priced_dates=pd.DatetimeIndex(sample.days.index),
        pricer=lambda values, *_: country.pricer.model(np.asarray(arrays.market), values[:3]),
        shocks=lambda values, misses, _: persistence.normal_shocks(quotes, values, misses),
        benchmark=persistence.last_spread(quotes),
    )
