"""Whether the recovery's intervals cover: `python -m benchmarks.implied_recovery`.

The distressed curves are simulated, and are not drawn from the fit's own prior. Each hazard starts
at 15% to 150% a year, and moves exponentially to between a tenth of that and a half more.
"""

import warnings

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.results import markdown
from sovjax.data.terms import cash_flows

RATE = 0.04
_TIMES = np.r_[np.arange(0.25, 10, 0.25), np.arange(10.0, 31)]


def distressed_bonds(
    dates: int, bonds: int, noise: float, seed: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return quotes with errors of `noise` points, and the true recovery and `default_5y`."""
    rng = np.random.default_rng(seed)
    days = pd.bdate_range("2020-01-01", periods=dates)
    first = np.exp(rng.uniform(np.log(0.15), np.log(1.5), (dates, 1)))
    last = first * np.exp(rng.uniform(np.log(0.1), np.log(1.5), (dates, 1)))
    hazards = last + (first - last) * np.exp(-_TIMES / rng.uniform(1, 4, (dates, 1)))
    recovery = rng.uniform(0.15, 0.5, (dates, 1))
    years = np.geomspace(1, 28, bonds).round(1) + dates / 261
    maturities = days[0] + pd.to_timedelta((365 * years).round(), "D")
    terms = {"bond": [f"Bond {n}" for n in range(bonds)], "maturity": maturities}
    terms["coupon_pct"] = rng.integers(12, 40, bonds) / 4
    quotes = pd.DataFrame({"date": days}).merge(pd.DataFrame(terms), "cross")
    flows = cash_flows(quotes.assign(frequency=2, day_count="30/360"))
    flows = jax.tree.map(lambda field: field.reshape(dates, bonds, *field.shape[1:]), flows)
    model = sj.HazardCurve(sj.Curve(_TIMES, hazards[:, None]), recovery)
    prices = 100 * np.ravel(sj.bond_price(model, flows, RATE, recovery_of="face"))
    quotes = quotes.assign(
        country="Ecuador", clean_price=prices + rng.normal(0, noise, len(prices))
    )
    truth = {"recovery": recovery[:, 0], "default_5y": model.default_probability(5.0)[:, 0]}
    return quotes, pd.DataFrame(truth, days)


def fit_of(quotes: pd.DataFrame, **options: object) -> sj.Fit:
    """Fit every quote. The dates are unrelated, so the screen would take many for mistakes."""
    rates = quotes[["date", "country"]].drop_duplicates().assign(usd_5y_pct=100 * RATE)
    return sj.fit("hazard-curve", rates, bonds=quotes, keep="all", **options)


def coverage(dates: int, bonds: int, noise: float) -> dict[str, float]:
    """Return the figures of the dates on which the recovery was estimated."""
    quotes, truth = distressed_bonds(dates, bonds, noise)
    fit = fit_of(quotes)
    table = fit.states.merge(fit.default_probabilities).query("recovery_estimated == 1")
    table = table.set_index("date")
    truth = truth.loc[table.index]

    def covered(name: str) -> float:
        return truth[name].between(table[f"{name}_q05"], table[f"{name}_q95"]).mean()

    return {
        "Estimated": len(table) / dates,
        "Recovery covered": covered("recovery"),
        "Median width": (table["recovery_q95"] - table["recovery_q05"]).median(),
        "RMS error": ((table["recovery"] - truth["recovery"]) ** 2).mean() ** 0.5,
        "That of the standard": ((0.25 - truth["recovery"]) ** 2).mean() ** 0.5,
        "Five-year default covered": covered("default_5y"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    jax.config.update("jax_enable_x64", True)
    cases = {(n, noise): coverage(250, n, noise) for n in (4, 12) for noise in (0.1, 0.5, 1.0)}
    rows = [[*map(str, case), *map("{:.3f}".format, x.values())] for case, x in cases.items()]
    print(markdown(["Bonds", "Noise, points", *cases[4, 0.1]], rows))
