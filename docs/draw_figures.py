"""Draw the figures of the models' pages, from formulas and simulated data alone.

Run `python docs/draw_figures.py`, and commit the files that it writes to `docs/figures`.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import jax
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import brentq

import sovjax as sj
from sovjax.models.copula import joint_default
from sovjax.papers import carr_wu_tables, varga
from sovjax.recipes.two_factor.short_rate import TABLE_3

RATE = 0.04
DATE = "2026-03-20"
STYLE = {
    "svg.fonttype": "none",  # text stays text, which keeps the files small
    "svg.hashsalt": "sovjax",  # the same figure gives the same file
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.cycler(color=["#0072b2", "#d55e00", "#009e73"]),
    "legend.frameon": False,
}


def cdfx(smile: Axes, curve: Axes) -> None:
    estimates = carr_wu_tables.ESTIMATES["Brazil"]
    pricing = {name: value for name, value in estimates.items() if "physical" not in name}
    credit_factors = np.array([0.02, 0.08, 0.14])
    model = sj.CDFX(v=0.028, z=credit_factors, **pricing)
    labels = [f"z = {z}" for z in credit_factors]
    strikes = np.linspace(0.85, 1.25, 33)
    smile.plot(strikes, 100 * model.implied_vol(np.log(strikes)[:, None], 0.25), label=labels)
    smile.set(title="Three-month currency options", xlabel="Strike over the forward")
    smile.set(ylabel="Implied vol, %")
    smile.legend()
    years = np.linspace(0.25, 5, 20)
    curve.plot(years, 1e4 * sj.cds_spread(model, years[:, None], RATE))
    curve.set(title="CDS", xlabel="Years to maturity", ylabel="Spread, bp", ylim=0)


def fx_barrier(paths: Axes, curve: Axes) -> None:
    model = sj.FXBarrier(fx=1.0, barrier=1.6, drift=0.0, vol=0.15, hazard=np.array([0.0, 0.025]))
    model = replace(model, drift=model.implied_drift(0.03, 7.0).value)
    step = 1 / 26
    times = np.arange(0, 10, step)
    trend = float(model.drift[0] - model.vol**2 / 2)
    shocks = np.random.default_rng(3).normal(size=(6, len(times) - 1))
    moves = trend * step + float(model.vol) * np.sqrt(step) * shocks
    for path in np.exp(np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0)))):
        above = np.flatnonzero(path >= float(model.barrier))
        if above.size:
            paths.plot(times[: above[0] + 1], path[: above[0] + 1], "C1-o", lw=1, markevery=[-1])
        else:
            paths.plot(times, path, color="0.6", lw=1)
    paths.axhline(float(model.barrier), color="black", ls="--", lw=1, label="Barrier")
    paths.set(title="Simulated paths, with a dot at each default", xlabel="Years", ylim=(0.3, 1.9))
    paths.set(ylabel="Real exchange rate, 1 today")
    paths.legend(loc="upper left")
    years = np.linspace(0.1, 20, 100)
    labels = ["The barrier alone", "With a hazard of 2.5% a year"]
    curve.plot(years, 1e4 * model.spread(years[:, None]), label=labels)
    curve.plot(7, 300, "ko", label="The index")
    curve.set(title="Two curves through one index", xlabel="Years to maturity", ylabel="Spread, bp")
    curve.legend()


def two_factor(levels: Axes, methods: Axes) -> None:
    rates = sj.DoubleSquareRoot(0.03, *TABLE_3)
    model = sj.TwoFactorBarrier(2.44, 3.64, drift=0.0, vol=0.156, correlation=0.0, rates=rates)
    fx = np.linspace(1.5, 3.4, 39)
    vols = np.array([0.10, 0.15, 0.20])
    spreads = replace(model, fx=fx[:, None], vol=vols).spread(10.0)
    levels.plot(fx, 1e4 * spreads, label=[f"Vol of {vol:.0%}" for vol in vols])
    levels.axvline(float(model.barrier), color="black", ls="--", lw=1, label="Barrier")
    levels.set(title="The ten-year spread", xlabel="Reais per dollar", ylabel="Spread, bp")
    levels.legend()
    years = np.r_[0.25:5:0.25, 5:31]
    for method in ("exact", "images", "maturity"):
        spreads = replace(model, correlation=-0.5, method=method).spread(years)
        methods.plot(years, 1e4 * spreads, label=f'method="{method}"')
    methods.set(title="The three methods, at a correlation of -0.5", xlabel="Years to maturity")
    methods.set(ylabel="Spread, bp", ylim=(0, 520))
    methods.legend()


def reserves(terms: Axes, holdings: Axes) -> None:
    model = sj.ReserveOption(
        **{name: values[-1] for name, values in varga.DEBT.items()},
        **{name: np.sqrt(12) * values[-1] for name, values in varga.VOLS.items()},
    )
    years = np.linspace(5, 30, 51)
    premia = replace(model, floating_share=np.array([0.0, 1.0])).spread(years[:, None])
    terms.plot(years, 100 * premia, label=["All fixed", "All floating"])
    terms.plot(varga.TERMS[-1], 100 * model.spread(varga.TERMS[-1]), "ko", label="Brazil in 1996")
    terms.set(title="Borrowing for longer", xlabel="Term of the debt, years", ylim=0)
    terms.set(ylabel="Premium, % a year")
    terms.legend()
    held = np.linspace(30, 300, 55)
    holdings.plot(held, 100 * replace(model, reserves=held).spread(varga.TERMS[-1]), "C2")
    holdings.plot(model.reserves, 100 * model.spread(varga.TERMS[-1]), "ko")
    holdings.set(title="Holding more reserves", xlabel="Reserves, billions of dollars", ylim=0)
    holdings.set(ylabel="Premium, % a year")


def strategic_default(short_run: Axes, long_run: Axes) -> None:
    base = sj.StrategicDefault(100.0, 80.0, 0.05, 0.3, 0.06, 0.04, 0.5, 0.7).long_run()
    revenue = np.linspace(float(base.boundary()), 250, 60)
    short_run.plot(revenue, 1e4 * replace(base, revenue=revenue).perpetual_spread(), "C2")
    short_run.axvline(revenue[0], color="black", ls="--", lw=1, label="Default boundary")
    short_run.plot(base.revenue, 1e4 * base.perpetual_spread(), "ko", label="Base case")
    short_run.set(title="Short run: the debt is given", xlabel="Revenue", ylabel="Spread, bp")
    short_run.set(xlim=0, ylim=(0, 1500))
    short_run.legend()
    vols = np.linspace(0.15, 0.45, 31)
    model = replace(base, vol=vols)
    for label, case in {"With": model, "Without": model.without_renegotiation()}.items():
        spreads = case.long_run().perpetual_spread()
        long_run.plot(100 * vols, 1e4 * spreads, label=f"{label} renegotiation")
    long_run.set(title="Long run: the debt adjusts", xlabel="Vol of revenue, %", ylim=0)
    long_run.set(ylabel="Spread, bp")
    long_run.legend()


def hazard_curve(hazards: Axes, probabilities: Axes) -> None:
    tenors = ["1y", "3y", "5y", "10y"]
    years = np.linspace(0, 10.25, 42)
    examples = {"Calm": [60, 130, 200, 280], "Distressed": [1800, 1500, 1300, 1150]}
    for label, spreads_bp in examples.items():
        curve = sj.HazardCurve.bootstrap(DATE, tenors, np.array(spreads_bp) / 1e4, RATE, 0.25).value
        edges = np.r_[0, curve.hazards.times]
        hazards.stairs(100 * curve.hazards.forwards, edges, baseline=None, lw=1.5)
        probabilities.plot(years, 100 * curve.default_probability(years), label=label)
    hazards.set(title="The hazard is flat between quotes", xlabel="Years", ylim=0)
    hazards.set(ylabel="Hazard, % a year")
    probabilities.set(title="The probability of default", xlabel="Years", ylabel="%", ylim=0)
    probabilities.legend()


def bond_curves(calm: Axes, distressed: Axes) -> None:
    years = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30])
    # One bond, seen from several dates, has each of these lives.
    flows = sj.Bond(0.06, "2056-03-20").cash_flows([f"{2056 - life}-03-20" for life in years])

    def prices(hazard: float, recovery: float) -> np.ndarray:
        curve = sj.HazardCurve(sj.Curve(np.array([30.0]), np.array([hazard])), recovery)
        return 100 * np.asarray(sj.bond_price(curve, flows, RATE, recovery_of="face"))

    def five_year_gap(hazard: float, recovery: float, price: float) -> float:
        return prices(hazard, recovery)[years == 5].item() - price

    for axes, name, price in [(calm, "Calm", 98), (distressed, "Distressed", 50)]:
        for recovery in (0.15, 0.40):
            hazard = brentq(five_year_gap, 0, 5, args=(recovery, price))
            label = f"Recovery {recovery:.0%}, hazard {hazard:.1%}"
            axes.plot(years, prices(hazard, recovery), "o-", ms=4, label=label)
        axes.set(title=f"{name}: the five-year bond is at {price}", xlabel="Years to maturity")
        axes.set(ylabel="Price per 100 of face value", ylim=(0, 105))
        axes.legend(loc="lower left")


def global_factor(spreads: Axes, defaults: Axes) -> None:
    step = 1 / 52
    times = np.arange(0, 3, step)
    factor, *own = np.sqrt(step) * np.random.default_rng(4).normal(size=(4, len(times))).cumsum(1)
    for start, shocks in zip([100, 200, 400], own, strict=True):
        spreads.plot(times, start * np.exp(0.5 * factor + 0.35 * shocks), lw=1)
        spreads.plot(times, start * np.exp(0.5 * factor), color="0.7", lw=0.8, zorder=0)
    spreads.set(title="Simulated spreads, and the factor's part in grey", xlabel="Years")
    spreads.set(ylabel="Spread, bp", yscale="log")
    spreads.set_yticks([50, 100, 200, 400, 800], ["50", "100", "200", "400", "800"])
    spreads.minorticks_off()
    shares = np.linspace(0, 1, 41)
    both = [joint_default(np.array([0.1, 0.2]), np.full(2, np.sqrt(share))) for share in shares]
    defaults.plot(100 * shares, 100 * np.array(both))
    defaults.set(title="The chance that two countries both default", ylabel="%", ylim=0)
    defaults.set(xlabel="Global share of each, %")


def save(draw: Callable[[Axes, Axes], None], folder: Path) -> None:
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=(7.6, 2.9), layout="constrained")
        draw(*figure.subplots(1, 2))
        figure.savefig(folder / f"{draw.__name__.replace('_', '-')}.svg", metadata={"Date": None})


FIGURES = (
    cdfx,
    fx_barrier,
    two_factor,
    reserves,
    strategic_default,
    hazard_curve,
    bond_curves,
    global_factor,
)

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for draw in FIGURES:
        save(draw, Path(__file__).parent / "figures")
