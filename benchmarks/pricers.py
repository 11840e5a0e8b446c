"""Every kind of price, at a paper's or typical values, as a function of a scale near 1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import sovjax as sj
from sovjax.papers import carr_wu_tables
from sovjax.recipes.cdfx.variants import BASIC, CENTRAL_TENDENCY
from sovjax.recipes.two_factor.short_rate import TABLE_3

YEARS = np.array([0.25, 1, 5, 10])
EXPIRIES = np.array([[1 / 52], [1 / 12], [1], [10]])
STRIKES = 0.2 * np.linspace(-1.3, 1.3, 9) * np.sqrt(EXPIRIES)


class Pricer(NamedTuple):
    price: Callable[[Any], Any]
    unit: str


def cdfx(x: Any) -> sj.CDFX:
    return BASIC.pricer(carr_wu_tables.ESTIMATES["Brazil"], [0.027 * x, 0.167], 0.4)


def _tendency(x: Any) -> sj.CDFXCentralTendency:
    return CENTRAL_TENDENCY.pricer(
        carr_wu_tables.CENTRAL_TENDENCY["Brazil"], [0.027 * x, 0.1, 0.05], 0.4
    )


def _barrier(x: Any) -> sj.FXBarrier:
    return sj.FXBarrier(2.0 * x, 3.5, 0.02, 0.2, 0.4, 0.01)


def two_factor(x: Any, method: str) -> sj.TwoFactorBarrier:
    rates = sj.DoubleSquareRoot(0.03, *TABLE_3)
    return sj.TwoFactorBarrier(2.0 * x, 3.5, 0.01, 0.2, -0.3, rates, method=method)


def _bond(x: Any) -> Any:
    flows = sj.Bond(0.07, "2034-03-15").cash_flows("2024-01-10")
    return flows.z_spread(sj.bond_price(_barrier(x), flows, 0.04, recovery_of="face"), 0.04).value


def _upfront(x: Any) -> Any:
    return sj.StandardCDS("2024-03-05", "2029-06-20").upfront(0.03 * x, 0.01, 0.04, 0.4).value


def _smile(x: Any) -> Any:
    convention = sj.FXConvention(delta="spot_pa", strangle="broker")
    return sj.smile_from_quotes(0.15 * x, 0.03, 0.005, 0.5, convention=convention, rate=0.04).vol


def _in_bp(spread: Callable[[Any], Any]) -> Pricer:
    return Pricer(lambda x: 1e4 * spread(x), "bp")


PRICERS = {
    "CDFX vol": Pricer(lambda x: cdfx(x).solve_implied_vol(STRIKES, EXPIRIES).value, "vol"),
    "Central-tendency vol": Pricer(
        lambda x: _tendency(x).solve_implied_vol(STRIKES, EXPIRIES).value, "vol"
    ),
    "Smile from quotes": Pricer(_smile, "vol"),
    "CDFX CDS": _in_bp(lambda x: sj.cds_spread(cdfx(x), YEARS, 0.03)),
    "Central-tendency CDS": _in_bp(lambda x: sj.cds_spread(_tendency(x), YEARS, 0.03)),
    "Local-currency CDS": _in_bp(lambda x: cdfx(x).local_cds_spread(YEARS, 0.1)),
    "Hazard-curve CDS": _in_bp(
        lambda x: sj.cds_spread(sj.HazardCurve(sj.Curve(YEARS, 0.01 * x * YEARS)), YEARS, 0.03)
    ),
    "Standard CDS upfront": _in_bp(_upfront),
    "FX-barrier spread": _in_bp(lambda x: _barrier(x).spread(YEARS)),
    "FX-barrier drift": _in_bp(lambda x: _barrier(x).implied_drift(0.03, 5.0).value),
    "Bond z-spread": _in_bp(_bond),
    "Two-factor spread": _in_bp(lambda x: two_factor(x, "images").spread(YEARS)),
    "Two-factor spread, exact": _in_bp(lambda x: two_factor(x, "exact").spread(YEARS)),
    "Reserves premium": _in_bp(
        lambda x: sj.ReserveOption(60.1 * x, 144.1, 0.5, 0.008, 0.04, 0.27).spread(YEARS)
    ),
    "Strategic-default spread": _in_bp(
        lambda x: sj.StrategicDefault(
            100 * x, 60, -0.02, 0.24, 0.04, 0.02, 0.4, 0.7
        ).perpetual_spread()
    ),
}
