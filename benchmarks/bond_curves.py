"""A default curve for each of 13 years' days of bond prices, against QuantLib with SciPy.

Give the folder of the real panels to fit Turkey's bonds. Without it, the bonds are simulated.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.optimize import least_squares

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import on_one_core, run_module
from sovjax.data.terms import cash_flows
from sovjax.fitting.rates import forward_rates
from sovjax.models.curve_shape import HAZARDS
from sovjax.priors.cds_curve import TENORS

COUNTRY = "Turkey"
SAMPLE = 100  # dates that the loop fits
TAILS = 3  # the degrees of freedom of sovjax's errors
TOLERANCE = 0.1  # the loosest power of ten at which the loop is within 1% of our error
CLOCK = ql.Actual365Fixed()


def simulated_quotes() -> tuple[pd.DataFrame, pd.DataFrame]:
    """A panel and bonds of the real files' shape: 3,236 dates, with 4 bonds and later 29."""
    rng, dates = np.random.default_rng(0), pd.bdate_range("2010-11-19", periods=3236)
    first_days = np.r_[np.zeros(4, int), (np.linspace(0.04, 0.98, 25) ** 0.65 * 3236).astype(int)]
    years_left = np.r_[1.8, 6.7, 11, 13, rng.permutation(np.geomspace(0.8, 24, 25))]
    bonds = pd.concat(
        pd.DataFrame({"date": dates[first:], "day": np.arange(first, len(dates))}).assign(
            bond=f"Simulated {n}",
            coupon_pct=rng.integers(34, 80) / 8,
            maturity=dates[-1] + pd.Timedelta(days=int(365 * years)),
        )
        for n, (first, years) in enumerate(zip(first_days, years_left, strict=True))
    ).sort_values(["date", "bond"], ignore_index=True)
    level = 0.045 * np.exp(0.008 * rng.normal(size=len(dates)).cumsum())[bonds.pop("day")]

    def priced(quote: tuple[sj.CashFlows, jax.Array]) -> tuple[jax.Array, jax.Array]:
        flows, hazards = quote
        model = sj.HazardCurve(sj.Curve(np.array([2.0, 5.0, 30.0]), hazards), 0.25)
        price = sj.bond_price(model, flows, 0.025, recovery_of="face")
        return price, flows.spread_duration(0.03, 0.025)

    # A few at a time, since the command's peak memory starts from that of this process.
    flows = cash_flows(bonds.assign(frequency=2, day_count="30/360"))
    quotes = flows, level[:, None] * [0.6, 1.1, 1.3]
    prices, durations = jax.device_get(jax.lax.map(priced, quotes, batch_size=512))
    bonds["clean_price"] = 100 * prices * (1 + 8e-4 * durations * rng.standard_t(TAILS, len(bonds)))
    return pd.DataFrame({"date": dates, "country": COUNTRY, "usd_5y_pct": 2.5}), bonds


def real_quotes(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    panel = pd.read_csv(folder / "markets_daily.csv", parse_dates=["date"])
    bonds = pd.read_csv(folder / "turkey_bonds_daily.csv", parse_dates=["date", "maturity"])
    return panel[panel["country"] == COUNTRY].filter(regex="^(date|country|usd_)"), bonds


def quantlib_bond(
    coupon_pct: float, maturity: pd.Timestamp, first: pd.Timestamp
) -> ql.FixedRateBond:
    end = ql.Date.from_date(maturity)
    life = ql.Period(maturity.year - first.year + 1, ql.Years)  # from before the first quote
    schedule = ql.Schedule(
        *(end - life, end, ql.Period(ql.Semiannual), ql.NullCalendar()),
        *(ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False),
    )
    return ql.FixedRateBond(0, 100, schedule, [coupon_pct / 100], ql.Thirty360(ql.Thirty360.USA))


class QuantLibLoop:
    """Fits one date at a time, to sovjax's own objective. The bonds are built once."""

    def __init__(self, bonds: pd.DataFrame, recovery: float) -> None:
        self.default = ql.RelinkableDefaultProbabilityTermStructureHandle()
        self.usd = ql.RelinkableYieldTermStructureHandle()
        engine = ql.RiskyBondEngine(self.default, recovery, self.usd)
        self.bonds = {}
        for row in bonds.drop_duplicates("bond").itertuples():
            self.bonds[row.bond] = quantlib_bond(row.coupon_pct, row.maturity, row.date)
            self.bonds[row.bond].setPricingEngine(engine)

    def fitted_prices(
        self, date: pd.Timestamp, rates: pd.Series, prices: pd.Series, given: dict
    ) -> np.ndarray:
        """`rates` are zero rates by years. `given` has the start, the prior and the deviations."""
        today = ql.Settings.instance().evaluationDate = ql.Date.from_date(date)

        def knots(years: np.ndarray) -> list[ql.Date]:
            return [today + round(365 * t) for t in (0, *years[:-1], 60)]

        forwards = forward_rates(rates.index.to_numpy(), rates.to_numpy()[None])[0]
        self.usd.linkTo(ql.ForwardCurve(knots(rates.index), [forwards[0], *forwards], CLOCK))
        bonds = [self.bonds[name] for name in prices.index]
        accrued = np.array([bond.accruedAmount() for bond in bonds])
        market, hazard_knots = prices.to_numpy(), knots(TENORS)

        def priced(hazards: np.ndarray) -> np.ndarray:
            self.default.linkTo(ql.HazardRateCurve(hazard_knots, [hazards[0], *hazards], CLOCK))
            return np.array([bond.NPV() for bond in bonds]) - accrued

        def residuals(log_hazards: np.ndarray) -> np.ndarray:
            scores = (market - priced(np.exp(log_hazards))) / given["deviations"]
            robust = np.sign(scores) * np.sqrt((TAILS + 1) * np.log1p(scores**2 / TAILS))
            return np.r_[robust, given["prior"](np.exp(log_hazards))]

        solution = least_squares(residuals, np.log(given["start"]), method="lm", ftol=TOLERANCE)
        return priced(np.exp(solution.x))


def cpu_seconds_to_fit(problem: sj.Problem) -> float:
    start = time.process_time()
    jax.block_until_ready(sj.calibrate(problem))
    return time.process_time() - start


def measure(panel: pd.DataFrame, bonds: pd.DataFrame, label: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        panel.to_csv(folder / "panel.csv", index=False)
        bonds.to_csv(folder / "bonds.csv", index=False)
        files = folder / "panel.csv", "--bonds", folder / "bonds.csv", "--out", folder / "fit"
        cost = run_module("sovjax", "fit", "hazard-curve", *files, cache=folder)
        fit = sj.load(folder / "fit")
    yield Row(f"{label}, the whole command", cost.peak_gb, "GB", limit=2, peak_gb=cost.peak_gb)

    problem, lanes = sj.calibration_problem("hazard-curve", panel, bonds=bonds)
    first, ours = (cpu_seconds_to_fit(problem) for _ in range(2))
    states = fit.states
    sample = np.linspace(1, len(lanes) - 1, SAMPLE).astype(int)
    estimates = {name: states[name].to_numpy()[sample] for name in problem.start}
    our_prices = np.asarray(problem[sample].outputs(estimates).fitted["clean_price"])

    loop = QuantLibLoop(bonds, states["recovery"].iloc[0])
    rates = panel.set_index("date").filter(like="usd_").ffill().asof(states["date"]) / 100
    rates.columns = [int(name[4:-5]) / (12 if name[-5] == "m" else 1) for name in rates]
    names = fit.fitted.groupby("date")["series"].agg(list)
    problem = jax.device_get(problem)  # so that the loop computes in NumPy alone
    theirs, errors = 0.0, []
    for n, fitted in zip(sample, our_prices, strict=True):
        state, data = states.iloc[n], jax.tree.map(lambda x, n=n: x[n], problem._data)
        count = len(names[state["date"]])
        prices = pd.Series(problem.quotes["clean_price"][n, :count], names[state["date"]])
        per_bp = 100 * data.bonds.price_per_bp[:count]
        # The loop starts from the day before, and is told the size of the errors.
        given = {
            "start": states.iloc[n - 1][list(HAZARDS)].to_numpy(float),
            "prior": lambda x, prior=data.prior: prior.scores(x, prior.recovery, prior.noise_bp),
            "deviations": state["noise_bp"] * per_bp,
        }
        known = rates.iloc[n].dropna()
        start = time.process_time()
        their_prices = loop.fitted_prices(state["date"], known, prices, given)
        theirs += (time.process_time() - start) * len(lanes) / SAMPLE
        errors.append((np.array([fitted[:count], their_prices]) - prices.to_numpy()) / per_bp)
    our_error, their_error = np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1))
    yield Row(
        *(f"{label}, {len(lanes):,} dates' curves", ours, "CPU s"),
        *(f"QuantLib with SciPy, scaled from {SAMPLE} evenly spread dates", theirs),
        at_least=20,
        our_accuracy=f"RMS error {our_error:.2f} bp on those dates",
        their_accuracy=f"{their_error:.2f} bp",
        compile_seconds=first - ours,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    jax.config.update("jax_platforms", "cpu")  # as the times are the processor's
    on_one_core()
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    if folder:
        print_rows(measure(*real_quotes(folder), "Turkey's bonds"))
    else:
        print_rows(measure(*simulated_quotes(), "Simulated bonds"))


if __name__ == "__main__":
    main()
