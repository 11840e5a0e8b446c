"""What the screen leaves out of real quotes, and how many planted errors it catches.

Give the folder of the panels, and any further panel files. Each trial multiplies one quote by 10,
100 or 0.01. A fifth of the trials take the series' last quote, which is the hardest to judge.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.data.columns import columns_of
from sovjax.screening.screen import OUTLIER, STALE, Screen

FACTORS = (10, 100, 0.01)
_AROUND = 200  # rows on each side of a planted error, which is more than the screen looks at
_GROUPS = {
    "CDS and bond spreads": ("cds", "spread", "spread_bp"),
    "at-the-money vols": ("atm",),
    "risk reversals and butterflies": ("rr", "bf"),
    "interest rates": ("usd", "local"),
}


def real_quotes_left_out(panel: pd.DataFrame) -> dict[str, int]:
    """Count them as a fit sees them, and as each would have been judged on its own date."""
    counts = {"quotes": int(panel[[c.name for c in columns_of(panel.columns)]].count().sum())}
    for past_only in (False, True):
        screen = Screen(past_only=past_only)
        reasons = pd.concat(screen.of_rows(*group) for group in panel.groupby("country"))["reason"]
        if past_only:
            counts["outliers on their own date"] = int(sum(reasons == OUTLIER))
        else:
            counts |= {
                "stale": int(sum(reasons == STALE)),
                "outliers": int(sum(reasons == OUTLIER)),
            }
    return counts


def planted_errors(panel: pd.DataFrame, trials: int, seed: int = 0) -> pd.DataFrame:
    """Plant so many errors of each size in each series of each country, one at a time."""
    rng = np.random.default_rng(seed)
    outcomes = []
    for country, rows in panel.groupby("country"):
        for column in columns_of(rows.columns):
            group = next((x for x, kinds in _GROUPS.items() if column.kind in kinds), "the rest")
            quoted = np.flatnonzero(rows[column.name].fillna(0))
            for factor in FACTORS * trials if len(quoted) else ():
                last = rng.random() < 0.2
                row = quoted[-1] if last else rng.choice(quoted)
                earlier = quoted[max(np.searchsorted(quoted, row) - 8, 0)]
                later = quoted[min(np.searchsorted(quoted, row) + 8, len(quoted) - 1)]
                first = max(min(row - _AROUND, earlier), 0)
                wrong = rows.iloc[first : max(row + _AROUND, later + 1)].astype(
                    {column.name: float}
                )
                date = rows["date"].iloc[row]
                wrong.loc[wrong["date"] == date, column.name] *= factor
                left_out = Screen().of_rows(str(country), wrong)
                caught = any((left_out["date"] == date) & (left_out["series"] == column.name))
                outcomes.append((group, factor, last, caught, country, column.name, date))
    names = ["group", "factor", "last", "caught", "country", "series", "date"]
    return pd.DataFrame(outcomes, columns=names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("others", type=Path, nargs="*")
    parser.add_argument("--trials", type=int, default=10)
    given = parser.parse_args()
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    files = [path for path in sorted(given.folder.glob("*.csv")) if "bonds" not in path.name]
    panels = {x.stem: pd.read_csv(x, parse_dates=["date"]) for x in [*files, *given.others]}
    counts = {name: real_quotes_left_out(panel) for name, panel in panels.items()}
    print(pd.DataFrame(counts).T.to_string(), end="\n\n")
    histories = {name: panel for name, panel in panels.items() if panel["date"].nunique() > 1}
    trials = pd.concat(planted_errors(panel, given.trials) for panel in histories.values())
    for label, chosen in {"All dates": trials, "The last date": trials[trials["last"]]}.items():
        caught = chosen.groupby(["group", "factor"])["caught"]
        shares = caught.agg(lambda x: f"{x.sum()} of {len(x)}").unstack()
        print(f"{label}\n{shares.to_string()}\n")
    for name in sorted(panels.keys() - histories.keys()):
        caught = planted_errors(panels[name], 1).groupby("group")["caught"]
        print(f"{name}\n{caught.agg(['sum', 'count']).to_string()}\n")


if __name__ == "__main__":
    main()
