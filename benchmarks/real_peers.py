"""How well global-factor fills in real quotes: `python -m benchmarks.real_peers FOLDER`.

The dates and the countries are numbered, and a country's spreads are hidden where the two numbers
sum to 2 modulo 3. Five-year quotes are scored from the 25th date.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.results import markdown
from sovjax.priors.sinh_normal import NINETY

SERIES = "cds_5y_bp"
FIRST_SCORED = 24
REFIT_EVERY = 24  # dates
PANELS = {
    "Ten countries, 2004 to March 2014": ("cds_curves_monthly.csv", "2004", "2014-03-31"),
    "Four with their currencies, 2007 to 2026": ("smiles_monthly.csv", "2007", "2026-12-31"),
}


def with_hidden_spreads(panel: pd.DataFrame) -> pd.DataFrame:
    numbers = panel["date"].factorize(sort=True)[0] + panel["country"].factorize(sort=True)[0]
    spreads = panel.filter(like="cds_")
    return panel.assign(**spreads.mask(np.tile(numbers[:, None] % 3 == 2, spreads.shape[1])))


def nowcasts(hidden: pd.DataFrame, *, past_only: bool) -> pd.DataFrame:
    """Return the nowcasts of one fit, or of fits that each know only the dates before."""
    if not past_only:
        return sj.fit("global-factor", hidden).nowcast
    parts = []
    for origin in np.unique(hidden["date"])[FIRST_SCORED - 1 : -1 : REFIT_EVERY]:
        is_past = hidden["date"] <= origin
        later = sj.fit("global-factor", hidden[is_past]).update(hidden[~is_past]).nowcast
        parts.append(later[later["date"] > origin])
    return pd.concat(parts).drop_duplicates(["date", "country", "series"], keep="last")


def regression_on_peers(seen: pd.DataFrame) -> pd.DataFrame:
    """Move each last quote by its slope so far on the other countries' mean change."""
    changes = np.log(seen).diff()
    predicted = {}
    for country, own in changes.items():
        peers = changes.drop(columns=country).mean(axis="columns").fillna(0)
        slope = (peers * own).fillna(0).cumsum() / (peers**2 * own.notna()).cumsum()
        predicted[country] = seen[country].ffill() * np.exp(slope.fillna(1) * peers)
    return pd.DataFrame(predicted)


def scores(panel: pd.DataFrame, *, past_only: bool) -> tuple[float, float, float]:
    """Return the model's error and the regression's over the last quote's, and the coverage."""
    hidden = with_hidden_spreads(panel)
    table = nowcasts(hidden, past_only=past_only).query("series == @SERIES")
    market, seen = (
        x.pivot(index="date", columns="country", values=SERIES) for x in (panel, hidden)
    )
    expected, sd = (
        table.pivot(index="date", columns="country", values=name).reindex_like(market)
        for name in ("expected", "sd")
    )
    market = market.where(seen.isna() & seen.ffill().notna()).iloc[FIRST_SCORED:]

    def error_ratio(predicted: pd.DataFrame) -> float:
        ratios = ((predicted - market) ** 2).mean() / ((seen.ffill() - market) ** 2).mean()
        return float(np.exp(np.log(ratios).mean() / 2))

    covered = ((expected - market).abs() < NINETY * sd).sum().sum() / market.count().sum()
    return error_ratio(expected), error_ratio(regression_on_peers(seen)), covered


def real_panel(folder: Path, name: str) -> pd.DataFrame:
    file, first, last = PANELS[name]
    panel = pd.read_csv(folder / file, parse_dates=["date"])
    return panel[panel["date"].between(first, last)].reset_index(drop=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    rows = [
        [
            name,
            words,
            *map("{:.3f}".format, scores(real_panel(Path(sys.argv[1]), name), past_only=x)),
        ]
        for name in PANELS
        for x, words in ((False, "all dates"), (True, "the past"))
    ]
    print(markdown(["Panel", "Estimated on", "Model", "Regression", "Coverage"], rows))
