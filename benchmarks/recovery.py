"""How often the standard errors cover the truth, on simulated panels of Carr & Wu's shape."""

import argparse
import warnings

import pandas as pd

import sovjax as sj
from sovjax.papers.simulate import TRUTH, simulate_country

BATCH = 20  # panels, which bounds the memory


def estimates(country: str, seeds: range, starts: int) -> pd.DataFrame:
    """Each panel's estimates, with their distance from the truth in standard errors."""
    panels = [simulate_country(country, seed)[0].assign(country=str(seed)) for seed in seeds]
    with warnings.catch_warnings(action="ignore", category=sj.ConvergenceWarning):
        table = sj.fit("cdfx", pd.concat(panels), starts=starts, progress=True).parameters
    truth = table["parameter"].map(TRUTH[country])
    distance = (table["estimate"] - truth) / table["std_error"]
    return table.assign(seed=table["country"], country=country, truth=truth, distance=distance)


def coverage(rows: pd.DataFrame) -> pd.Series:
    distance = rows["distance"].dropna()
    return pd.Series(
        {
            "identified": len(distance) / len(rows),
            "within 1 (68%)": (distance.abs() < 1).mean(),
            "within 1.96 (95%)": (distance.abs() < 1.96).mean(),
            "median distance": distance.median(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=40, help="for each country")
    parser.add_argument("--starts", type=int, default=2)
    parser.add_argument("--save", help="a CSV file for every estimate")
    arguments = parser.parse_args()
    seeds = range(1, arguments.panels + 1)
    table = pd.concat(
        estimates(country, seeds[first : first + BATCH], arguments.starts)
        for country in TRUTH
        for first in range(0, len(seeds), BATCH)
    )
    if arguments.save:
        table.to_csv(arguments.save, index=False)
    for keys in (["country", "parameter"], ["country"]):
        grouped = table.groupby(keys, sort=False)[["distance"]]
        print(grouped.apply(coverage).round(2).to_string(), end="\n\n")
    print(coverage(table).round(3).to_string(), end="\n\n")
    print(table["status"].value_counts().to_string())


if __name__ == "__main__":
    main()
