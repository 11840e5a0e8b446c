"""Curves from real bonds, against bonds that they did not see and against CDS.

Give the folder of the panels.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import sovjax as sj

FLAT_RATE_PCT = 4.0  # for both methods, on a date whose dollar curve is not at hand


def left_out_bonds(panel: Path | pd.DataFrame, bonds: Path, **options: str) -> pd.DataFrame:
    scores = sj.backtest("hazard-curve", panel, bonds=bonds, **options).scores
    return scores[["country", "series", "count", "rms", "baseline_rms", "p_value"]]


def against_cds(panel: Path, bonds: Path, country: str) -> pd.DataFrame:
    """Compare the five-year default probability from the bonds with that from the CDS."""
    of_bonds, of_cds = (
        sj.fit("hazard-curve", panel, countries=country, **given).default_probabilities
        for given in ({"bonds": bonds}, {})
    )
    both = of_bonds.merge(of_cds, on="date", suffixes=("", "_cds")).set_index("date")
    samples = {
        "every shared date": both,
        "with a bond under five years": both[both["extrapolated_before"] <= 5],
        "with none": both[both["extrapolated_before"] > 5],
    }
    rows = {}
    for name, sample in samples.items():
        ours, theirs = sample["default_5y"], sample["default_5y_cds"]
        rows[name] = {
            "dates": len(sample),
            "correlation": ours.corr(theirs),
            "median ratio": (ours / theirs).median(),
            "5% of ratios": (ours / theirs).quantile(0.05),
            "95%": (ours / theirs).quantile(0.95),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    markets, turkey, latam = (
        folder / f"{name}.csv"
        for name in ("markets_daily", "turkey_bonds_daily", "latam_bonds_one_day")
    )
    flat = pd.read_csv(latam)[["date", "country"]].drop_duplicates()
    scores = [
        left_out_bonds(flat.assign(usd_5y_pct=FLAT_RATE_PCT), latam),
        left_out_bonds(markets, turkey, countries="Turkey"),
    ]
    print(f"Each bond left out. The one day of Latin America has a flat {FLAT_RATE_PCT:g}% rate.")
    print(pd.concat(scores).round(3).to_string(index=False), end="\n\n")
    print("Turkey's five-year default probability, from bonds over that from CDS")
    print(against_cds(markets, turkey, "Turkey").round(3).to_string())


if __name__ == "__main__":
    main()
