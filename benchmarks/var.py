"""`sovjax var` on 1,000 positions in ten simulated countries, with 10,000 scenarios."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import run_module

COUNTRIES, POSITIONS, SCENARIOS = 10, 1_000, 10_000
DATES = pd.bdate_range(end="2024-06-28", periods=SCENARIOS + 5)
NAMES = [f"Simulated {n}" for n in range(COUNTRIES)]
CREDIT = {"cds_1y_bp": 80, "cds_3y_bp": 140, "cds_5y_bp": 200}
CURRENCY = {"fx": 3, "local_1y_pct": 9, "atm_1m_pct": 12, "atm_1y_pct": 14}
WINGS = {"rr25_1m_pct": 1.5, "bf25_1m_pct": 0.4, "rr25_1y_pct": 3, "bf25_1y_pct": 0.7}


def panel_of(last_quotes: dict[str, float]) -> pd.DataFrame:
    """Daily quotes that share half of their variance, and have fat tails."""
    rng = np.random.default_rng(0)

    def walk(*shape: int) -> np.ndarray:
        logs = 0.004 * rng.standard_t(5, (*shape, len(DATES))).cumsum(axis=-1)
        return np.exp(logs - logs[..., -1:])

    levels = walk() * walk(COUNTRIES)
    columns = {name: quote * levels * walk(COUNTRIES) ** 0.2 for name, quote in last_quotes.items()}
    columns["usd_5y_pct"] = np.tile(3 * walk(), (COUNTRIES, 1))
    index = pd.MultiIndex.from_product([NAMES, DATES], names=["country", "date"])
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index).reset_index()


def book_of(kinds: list[str]) -> pd.DataFrame:
    """CDS of up to 10 years, bonds of up to 30 and options of up to one. No two bonds are alike."""
    rng = np.random.default_rng(1)
    kind = rng.choice(kinds, POSITIONS)
    days = rng.integers(10, np.where(kind == "bond", 30 * 365, 365))
    dates = (DATES[-1] + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d")
    tenors = [f"{years}y" for years in rng.integers(1, 11, POSITIONS)]
    columns = {
        "country": np.resize(NAMES, POSITIONS),
        "kind": kind,
        "maturity": np.where(kind == "cds", tenors, dates),
        "notional": 1e6 * rng.integers(-5, 10, POSITIONS),
        "coupon_bp": np.where(kind == "cds", rng.choice([100, 500], POSITIONS), np.nan),
        "coupon_pct": np.where(kind == "bond", rng.integers(16, 80, POSITIONS) / 8, np.nan),
        "strike": np.where(kind == "call", rng.integers(280, 380, POSITIONS) / 100, np.nan),
    }
    return pd.DataFrame(columns)


def measure() -> Iterator[Row]:
    cases = {
        "bonds and CDS": ("hazard-curve", CREDIT, ["cds", "bond"]),
        "bonds, CDS and options": ("cdfx", CREDIT | CURRENCY | WINGS, ["cds", "bond", "call"]),
    }
    for label, (model, last_quotes, kinds) in cases.items():
        with tempfile.TemporaryDirectory() as name:
            folder, book = Path(name, "fit"), Path(name, "book.csv")
            panel = panel_of(last_quotes)
            # Only the last date's curves are marked, so only it is fitted.
            fit = sj.fit(model, panel[panel["date"] == DATES[-1]])
            replace(fit, panel=panel).save(folder, report=False)
            book_of(kinds).to_csv(book, index=False)
            cost = run_module("sovjax", "var", folder, book, cache=Path(name))
        assert f"{SCENARIOS:,} scenarios" in " ".join(cost.printed.split())
        work = f"var: {POSITIONS:,} {label} x {SCENARIOS:,} scenarios, with compiling"
        yield Row(work, cost.seconds, "s", peak_gb=cost.peak_gb, limit=30)


if __name__ == "__main__":
    print_rows(measure())
