"""Fit the two-factor model to every tenor and period of every country."""

from math import inf
from typing import cast

import pandas as pd

from sovjax.calibration.parameters import Parameter
from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.estimation.barrier.history import BARRIER, VOL, dated_history
from sovjax.estimation.procedure import Request, Tables
from sovjax.estimation.two_factor import short_rate
from sovjax.estimation.two_factor.calibration import Calibration, Pricer, calibrate
from sovjax.estimation.two_factor.market import daily_market
from sovjax.estimation.two_factor.samples import FEWEST_DATES, by_period, quotes_by_tenor
from sovjax.estimation.two_factor.tables import Country, tabulate
from sovjax.jobs import map_jobs, or_reason
from sovjax.jobs.progress import stage

_HAZARD = Parameter("hazard", 0.0, 2.0, 0.005, (0.0, inf), (0.0005, 0.1))
_DRIFT = Parameter(
    "drift", -0.02, 0.02, 0.05, prior=(-0.05, 0.05)
)  # a freer one does worse out of sample
PARAMETERS = (
    BARRIER,
    _HAZARD,
    _DRIFT,
    *short_rate.PARAMETERS,
    VOL,
    Parameter("correlation", -1.0, 1.0, 1.0, (-1.0, 1.0)),  # measured, unless the user fixes it
)


def estimate(panel: Panel, request: Request) -> dict[str, Tables | str]:
    """Each country's tables, or why it has none."""
    limits = searched_limits(request)
    outcomes: dict[str, Tables | str] = {}
    countries = []
    with stage(
        "Rates, vols and correlations", len(panel.countries), shown=request.progress
    ) as advance:
        for name, history in dated_history(panel, "two-factor").items():
            try:
                countries.append(
                    prepare_country(name, panel.countries[name], history, limits, request)
                )
            except FitError as error:
                outcomes[name] = str(error)
            advance()
    fitted = [limits[name] for name in ("barrier", "hazard", "drift")]
    found = map_jobs(
        lambda lane: or_reason(calibrate, *lane, fitted, request.starts),
        [(sample, country.pricer) for country in countries for sample in country.samples],
        "Fitting each tenor and period",
        progress=request.progress,
    )
    with stage("Tables", len(countries), shown=request.progress and bool(countries)) as advance:
        for country in countries:
            own = [found.pop(0) for _ in country.samples]
            failure = next((each for each in own if isinstance(each, str)), None)
            outcomes[country.name] = failure or tabulate(country, cast(list[Calibration], own))
            advance()
    return outcomes


def searched_limits(request: Request) -> dict[str, Parameter]:
    """The paper holds the hazard and the drift at zero, unless the user has said otherwise."""
    limits, drift = dict(request.parameters), request.options["drift"]
    if request.as_published and limits["hazard"] == _HAZARD:
        limits["hazard"] = _HAZARD._replace(upper=0.0)
    if limits["drift"] != _DRIFT:
        if drift in ("zero", "parity"):
            raise InputError(f"drift is both '{drift}' and fixed or bounded. Choose one.")
    elif (drift or ("zero" if request.as_published else "fitted")) != "fitted":
        limits["drift"] = _DRIFT._replace(lower=0.0, upper=0.0)
    return limits


def prepare_country(
    name: str,
    rows: pd.DataFrame,
    history: pd.DataFrame,
    limits: dict[str, Parameter],
    request: Request,
) -> Country:
    groups = quotes_by_tenor(name, rows.set_index("date"), history, request)
    rates = short_rate.estimate_short_rate(
        name, history, [limits[p.name] for p in short_rate.PARAMETERS]
    )
    dates = (
        pd.DatetimeIndex(pd.concat(q.table["date"] for q in groups.values())).unique().sort_values()
    )
    days = daily_market(
        name, history, dates, rates.column, limits, parity=request.options["drift"] == "parity"
    )
    samples = [
        s
        for tenor, quotes in groups.items()
        for s in by_period(name, tenor, quotes, days, request.options["splits"])
    ]
    if not samples:
        raise FitError(
            f"no spread has {FEWEST_DATES} dates with fx, a vol and a dollar rate. Add dates, or "
            "widen the period."
        )
    highest = max((s.days["fx"].max() for s in samples if s.quotes.kind == "cds"), default=0)
    if highest >= limits["barrier"].upper:
        raise FitError(
            f"fx reaches {highest:g}, and at or past the barrier a CDS has no spread. Give a "
            "barrier above that."
        )
    return Country(name, history, days, rates, Pricer(rates.values, request.recovery), samples)
