"""Later dates, at the estimates of each tenor's last period."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.calibration.two_factor import SEARCHED, SHORT_RATE
from sovjax.data.panel import Panel
from sovjax.estimation.procedure import Replay, Request, Tables
from sovjax.estimation.solving import Solved, held_at
from sovjax.estimation.two_factor.posing import Country, pose, read
from sovjax.estimation.two_factor.scoring import priced_quotes
from sovjax.estimation.two_factor.tables import STATES, days_at, tabulate


def update(name: str, panel: Panel, earlier: Tables, request: Request) -> Tables:
    periods, estimates = (
        earlier["periods"],
        earlier["parameters"].set_index("parameter")["estimate"],
    )
    rates = {each.name: estimates[each.name] for each in SHORT_RATE}
    starts = {str(tenor): list(own) for tenor, own in periods.groupby("tenor")["start"]}
    country = read(name, panel, _holding(request, rates), starts)
    ends = (
        periods[(periods["tenor"] == s.tenor) & (periods["start"] <= s.days.index[0])]
        for s in country.samples
    )
    values = [[*own[[each.name for each in SEARCHED]].iloc[-1], *rates.values()] for own in ends]
    tables = tabulate(country, held_at(pose([country], request).problem, np.array(values)), request)
    return tables | {kept: earlier[kept] for kept in ("parameters", "calibrations")}


def latest(country: Country) -> Country:
    return country._replace(samples=list({each.tenor: each for each in country.samples}.values()))


def replay(
    past: Country, solved: Solved, panel: Panel, end: pd.Timestamp, request: Request
) -> Replay:
    """The correlation stays at its last value, as its model was fitted to the past too."""
    rates = {each.name: x for each, x in zip(SHORT_RATE, past.short_rate.values, strict=True)}
    request = _holding(request, rates | {"correlation": past.days["correlation"].iloc[-1]})
    lanes = {each.tenor: solved.estimate(n).values for n, each in enumerate(past.samples)}
    window = panel.between(past.name, min(each.days.index[0] for each in past.samples), end)
    samples = read(past.name, window, request, dict.fromkeys(lanes, ())).samples
    quotes = pd.concat(priced_quotes(each, {"model": lanes[each.tenor]}) for each in samples)
    days = days_at(samples[0], lanes[samples[0].tenor], request)[STATES].assign(**rates)
    return Replay(
        days.reset_index(), 1e4 * quotes.pivot(index="date", columns="series", values="model")
    )


def _holding(request: Request, values: Mapping[str, float]) -> Request:
    held = {name: request.parameters[name]._replace(lower=x, upper=x) for name, x in values.items()}
    return request._replace(parameters={**request.parameters, **held})
