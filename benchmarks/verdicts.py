"""Whether verdicts rank the errors that a backtest finds later. Give the folder of the panels.

At each origin, a model is fitted to the quotes up to that date, without the tenors that a test
hides. Each country's verdict is set beside that test's errors over the following year.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import sovjax as sj
from benchmarks.real_markets import rms

LEVELS = ("No problem found", "Use with care", "Do not rely on it")
DEFAULT, ENDS, FAIR = "default probability", "curve's ends", "fair value"
_FEWEST_DATES = 24  # of a country's past
_FEWEST_ERRORS = 6  # in the year after an origin


class Study(NamedTuple):
    model: str
    panel: str
    years: range  # whose last days are the origins
    views: tuple[str, ...]  # keys of `VIEWS`


class Pairing(NamedTuple):
    """A use, and the test whose errors its verdict should rank."""

    use: str
    test: str
    series: str


EVERY, NO_LONG, NO_SHORT = "every tenor", "no long tenor", "no short tenor"
STUDIES = (
    Study("hazard-curve", "cds_curves_monthly", range(2004, 2021), (NO_LONG, NO_SHORT)),
    Study("global-factor", "cds_curves_monthly", range(2004, 2021, 2), (EVERY,)),
    Study("two-factor", "curves_monthly", range(2009, 2021, 2), (EVERY, NO_LONG, NO_SHORT)),
    Study("cdfx", "curves_monthly", range(2009, 2021, 3), (NO_SHORT,)),
)
# By the name of a set of fits: the columns that they do not see, and what they are judged by.
VIEWS = {
    EVERY: ([], [Pairing(DEFAULT, "hidden quotes", "cds_5y_bp")]),
    NO_LONG: (
        ["cds_5y_bp"],
        [Pairing(use, "hidden tenor", "cds_5y_bp") for use in (DEFAULT, ENDS, FAIR)],
    ),
    NO_SHORT: (
        ["cds_1y_bp", "cds_3y_bp", "atm_3m_pct", "atm_1y_pct"],
        [
            Pairing(ENDS, "hidden short tenor", "cds_1y_bp"),
            Pairing(FAIR, "hidden short tenor, fair model", "cds_1y_bp"),
            Pairing("currency's part", "hidden long option", "atm_1y_pct"),
        ],
    ),
}


def cached(folder: Path | None, name: str, run: Callable[[], Any], load: Callable[..., Any]) -> Any:
    """Return the result that is saved under this name, or else make it and save it."""
    if folder is None:
        return run()
    if not (folder / name).exists():
        run().save(folder / name, report=False)
    return load(folder / name)


def known_at(panel: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    past = panel[panel["date"] <= origin]
    return past[past.groupby("country")["date"].transform("size") >= _FEWEST_DATES]


def without_last_spreads(past: pd.DataFrame, turn: int) -> tuple[pd.DataFrame, list[str]]:
    """Hide the last spreads of every other country, so that its probabilities need a nowcast."""
    countries = sorted(past["country"].unique())[turn % 2 :: 2]
    past = past.copy()
    is_hidden = past["country"].isin(countries) & (past["date"] == past["date"].max())
    past.loc[is_hidden, past.filter(like="cds_").columns] = np.nan
    return past, countries


def paired(
    fit: sj.Fit, predictions: pd.DataFrame, origin: pd.Timestamp, pairing: Pairing
) -> Iterator[dict[str, Any]]:
    """Yield each country's verdict, with its errors in the year after the origin."""
    later = predictions[
        predictions["date"].between(origin, origin + pd.DateOffset(years=1), inclusive="right")
        & (predictions["test"] == pairing.test)
        & (predictions["series"] == pairing.series)
    ].dropna(subset=["market", "predicted"])
    verdicts = fit.verdicts[fit.verdicts["use"] == pairing.use]
    for country, verdict in zip(verdicts["country"], verdicts["verdict"], strict=True):
        if len(rows := later[later["country"] == country]) >= _FEWEST_ERRORS:
            errors = rows["predicted"] - rows["market"]
            yield {
                "use": pairing.use,
                "test": pairing.test,
                "country": country,
                "level": LEVELS.index(verdict.removesuffix(": stale")),
                "error": rms(errors),
                "relative": 100 * rms(errors / rows["market"]),
            }


def cases_of(study: Study, folder: Path, cache: Path | None) -> Iterator[dict[str, Any]]:
    panel = sj.read(folder / f"{study.panel}.csv")
    backtest = partial(sj.backtest, study.model, panel)
    predictions = cached(cache, f"{study.model} backtest", backtest, sj.load_backtest).predictions
    for view in study.views:
        hidden, pairings = VIEWS[view]
        for turn, year in enumerate(study.years):
            origin = pd.Timestamp(year, 12, 31)
            past = known_at(panel.drop(columns=hidden, errors="ignore"), origin)
            past, unquoted = (past, []) if hidden else without_last_spreads(past, turn)
            run = partial(sj.fit, study.model, past)
            fit = cached(cache, f"{study.model} {view} {year}", run, sj.load)
            for pairing in pairings:
                for case in paired(fit, predictions, origin, pairing):
                    yield case | {"model": study.model, "nowcast": case["country"] in unquoted}


def cases_of_bonds(folder: Path, cache: Path | None) -> Iterator[dict[str, Any]]:
    """Judge Turkey's curve at the end of each year, by the bonds that are left out in the next."""
    inputs = "hazard-curve", folder / "markets_daily.csv"
    options = {"bonds": folder / "turkey_bonds_daily.csv", "countries": "Turkey", "every": "month"}
    backtest = partial(sj.backtest, *inputs, **options)
    predictions = cached(cache, "bonds backtest", backtest, sj.load_backtest).predictions
    for year in range(2011, 2023):
        run = partial(sj.fit, *inputs, to_date=f"{year}-12-31", **options)
        fit = cached(cache, f"bonds {year}", run, sj.load)
        pairing = Pairing(FAIR, "left-out bond", "bonds")
        for case in paired(fit, predictions, pd.Timestamp(year, 12, 31), pairing):
            yield case | {"model": "hazard-curve", "nowcast": False}


def ranking(cases: pd.DataFrame) -> pd.Series:
    """Return the count and median error at each level, and Spearman's correlation with it."""
    figures = {}
    for level, name in enumerate(LEVELS):
        rows = cases[cases["level"] == level]
        medians = f"{rows['error'].median():.3g}, {rows['relative'].median():.0f}%"
        figures[name] = f"{len(rows)}: {medians}" if len(rows) else ""
    for measure in ("error", "relative"):
        figures[f"rank correlation, {measure}"] = (
            f"{spearmanr(cases['level'], cases[measure]).statistic:.2f}"
            if cases["level"].nunique() > 1
            else "one level"
        )
    return pd.Series(figures)


def counts(folder: Path, cache: Path | None) -> pd.DataFrame:
    """Count the verdicts of fits of the whole panels."""
    tables = {}
    for model, name in [
        ("hazard-curve", "cds_curves_monthly"),
        ("global-factor", "cds_curves_monthly"),
        ("cdfx", "curves_monthly"),
        ("cdfx", "smiles_monthly"),
        ("hazard-curve", "curves_one_day"),
    ]:
        run = partial(sj.fit, model, folder / f"{name}.csv")
        verdicts = cached(cache, f"{model} {name}", run, sj.load).verdicts
        levels = pd.Categorical(verdicts["verdict"].str.removesuffix(": stale"), LEVELS)
        tables[f"{model}, {name}"] = pd.crosstab(verdicts["use"].to_numpy(), levels, dropna=False)
    return pd.concat(tables).rename_axis(index=[None, None], columns=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the fits between runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    where = arguments.folder, arguments.cache
    rows = [case for study in STUDIES for case in cases_of(study, *where)]
    cases = pd.DataFrame([*rows, *cases_of_bonds(*where)])
    cases.loc[cases["nowcast"], "test"] += ", after a nowcast"
    print("Cases at each level, with their median RMS error in bp or vol points, and in percent")
    print(cases.groupby(["use", "test", "model"]).apply(ranking).to_string(), end="\n\n")
    print(counts(*where).to_string())


if __name__ == "__main__":
    main()
