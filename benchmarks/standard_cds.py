"""Upfronts on the grid of ISDA's test cases, against QuantLib's ISDA engine."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import QuantLib as ql

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, median_seconds, on_one_core

TRADED = np.datetime64("2009-05-21")
# A stand-in for ISDA's curve, with its 64 knots.
KNOTS = np.r_[32, 63, 96, 186, 278, np.round(369 + 182.6 * np.arange(59))].astype(int)
FORWARDS = 0.045 - 0.04 * np.exp(-KNOTS / 900)


def as_quantlib(day: np.datetime64) -> ql.Date:
    return ql.Date.from_date(day.item())


def quantlib_upfronts(traded: np.datetime64, cases: list[tuple]) -> np.ndarray:
    """For (maturity, spread, coupon, recovery). The cases share their schedules and engines."""
    today, clock = as_quantlib(traded), ql.Actual365Fixed()
    calendar = ql.WeekendsOnly()
    earlier, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, today
    discounts = np.exp(-np.cumsum(FORWARDS * np.diff(KNOTS, prepend=0) / 365))
    dates = [today + int(days) for days in (0, *KNOTS)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1, *discounts], clock))
    hazard = ql.SimpleQuote(0)
    default = ql.FlatHazardRate(today, ql.QuoteHandle(hazard), clock)
    default = ql.DefaultProbabilityTermStructureHandle(default)
    engines = {r: ql.IsdaCdsEngine(default, r, curve) for r in {case[3] for case in cases}}
    settled, contracts, upfronts = calendar.advance(today, 3, ql.Days), {}, []
    for maturity, spread, coupon, recovery in cases:
        if (maturity, recovery) not in contracts:
            schedule = ql.Schedule(
                *(today, as_quantlib(maturity), ql.Period("3M"), calendar, ql.Following),
                *(ql.Unadjusted, ql.DateGeneration.CDS, False),
            )
            contracts[maturity, recovery] = ql.CreditDefaultSwap(
                *(ql.Protection.Buyer, 1, 0, 1, schedule, ql.Following, ql.Actual360(), True, True),
                *(today + 1, settled, ql.FaceValueClaim(), ql.Actual360(True), True, today),
            )
            contracts[maturity, recovery].setPricingEngine(engines[recovery])
        swap = contracts[maturity, recovery]
        # The legs are linear in the coupon, and the spread all but linear in the hazard, so this
        # takes half the pricings of QuantLib's own impliedHazardRate.
        last, guess = (0.0, 0.0), spread / (1 - recovery) * 365 / 360
        while True:
            hazard.setValue(guess)
            if abs((par := swap.fairSpread()) - spread) < 1e-11:
                break
            last, guess = (guess, par), guess - (par - spread) * (guess - last[0]) / (par - last[1])
        cash = swap.defaultLegNPV() + coupon * swap.couponLegNPV()
        upfronts.append(cash / curve.discount(settled))
    ql.Settings.instance().evaluationDate = earlier
    return np.array(upfronts)


def our_upfronts(traded: np.datetime64, *columns: np.ndarray) -> np.ndarray:
    """The dates are worked out afresh, as QuantLib's are."""
    maturity, spread, coupon, recovery = columns
    knots = 1 + np.searchsorted(KNOTS, (maturity.max() - traded).astype(int) + 7)
    curve = sj.Curve(KNOTS[:knots] / 365, FORWARDS[:knots])
    return np.asarray(sj.StandardCDS(traded, maturity).upfront(spread, coupon, curve, recovery)[0])


def measure() -> Iterator[Row]:
    maturities = [sj.standard_maturity(TRADED, f"{n}y")[()] for n in (1, 2, 3, 4, 5, 7, 10)]
    cases = list(product(maturities, np.arange(10, 1001, 5) / 1e4, (0.01, 0.05), (0.2, 0.4)))
    columns = [np.array(column) for column in zip(*cases, strict=True)]
    jobs = {
        "sovjax": lambda: our_upfronts(TRADED, *columns),
        "QuantLib": lambda: quantlib_upfronts(TRADED, cases),
    }
    compiling, seconds = compile_seconds(jobs["sovjax"]), median_seconds(jobs, rounds=7)
    gap = np.abs(jobs["sovjax"]() - jobs["QuantLib"]()).max()
    yield Row(
        *(f"{len(cases):,} CDS upfronts", 1e3 * seconds["sovjax"], "ms"),
        *("QuantLib ISDA engine", 1e3 * seconds["QuantLib"]),
        at_least=50,
        our_accuracy=f"{gap:.0e} of notional apart",
        compile_seconds=compiling,
    )


if __name__ == "__main__":
    on_one_core()
    print_rows(measure())
