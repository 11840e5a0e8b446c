"""The options of the reserves model."""

from dataclasses import dataclass
from functools import partial

from sovjax.fitting.flags import parse_range
from sovjax.fitting.options import (
    PanelOptions,
    duration_option,
    list_of,
    number,
    option,
    range_of,
    years,
)

_rates = list_of(number(1e-9, 1, "a rate a year in decimals: 0.02 for 2%"))


@dataclass(frozen=True, kw_only=True)
class ReservesOptions(PanelOptions):
    """The rolling window, the debt's duration, and the strategies of debt that a fit weighs."""

    window: float = option(
        7.0,
        "The years behind each estimate. 7 by default.",
        check=number(2, 100, "at least 2 years, as fewer say too little"),
        metavar="YEARS",
    )
    duration: float | None = duration_option()
    terms: list[float] = option(
        [1.0, 30.0],
        "The terms to consider. 1,30 by default.",
        check=range_of(years),
        metavar="LOW,HIGH",
        flag_type=str,
        parse=partial(parse_range, "--terms", "5,15"),
        fit_only=True,
    )
    floating: list[float] = option(
        [0.0, 1.0],
        "The floating shares to consider. 0,1 by default.",
        check=range_of(number(0, 1 + 1e-12, "shares from 0 to 1")),
        metavar="LOW,HIGH",
        flag_type=str,
        parse=partial(parse_range, "--floating", "0,0.3"),
        fit_only=True,
    )
    target_premium: list[float] = option(
        [0.01, 0.02, 0.05],
        "A premium to reach, such as 0.02.",
        check=_rates,
        metavar="RATE",
        fit_only=True,
    )
    reserve_cost: list[float] = option(
        [0.01, 0.02, 0.05],
        "A yearly cost of holding reserves, at which to break even.",
        check=_rates,
        metavar="RATE",
        fit_only=True,
    )
