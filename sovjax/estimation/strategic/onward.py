"""Later dates, at the estimates from earlier ones. The debt service stays on its trend."""

import numpy as np
import pandas as pd

from sovjax.calibration.strategic import NAMES
from sovjax.data.panel import Panel
from sovjax.estimation.procedure import Replay, Request, Tables
from sovjax.estimation.solving import Solved, held_at
from sovjax.estimation.strategic.daily import priced_at
from sovjax.estimation.strategic.limits import revenue_and_time
from sovjax.estimation.strategic.market import daily_market
from sovjax.estimation.strategic.posing import Country, pose
from sovjax.estimation.strategic.tables import tabulate


def update(name: str, panel: Panel, earlier: Tables, request: Request) -> Tables:
    days, last = daily_market(name, panel.countries[name]), earlier["states"].iloc[-1]
    values = earlier["parameters"].set_index("parameter")["estimate"].copy()
    years = (days.index[-1] - last["date"]).days / 365
    values["debt_service"] = last["debt_service"] * np.exp(values["debt_growth"] * years)
    country = Country(
        name, days, request.parameters, earlier["diagnostics"]["set_from"].item() == "spreads"
    )
    solved = held_at(pose([country], request).problem, values[NAMES].to_numpy()[None])
    return tabulate(country, solved, request) | {"parameters": earlier["parameters"]}


def replay(
    past: Country, solved: Solved, panel: Panel, end: pd.Timestamp, request: Request
) -> Replay:
    days = daily_market(past.name, panel.between(past.name, None, end).countries[past.name])
    values = np.tile(solved.estimate(0).values, (len(days), 1))
    priced, _ = priced_at(revenue_and_time(days, past.days.index[-1]), values, values, request)
    named = pd.DataFrame(values, days.index, NAMES).assign(
        revenue=days["revenue"], debt_service=priced["debt_service"]
    )
    return Replay(
        named.reset_index(), pd.DataFrame({"spread_bp": 1e4 * priced["model"]}, days.index)
    )
