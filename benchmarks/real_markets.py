"""The default fits on real quotes that they did not see. Give the folder of the panels."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import sovjax as sj

_NINETY = 1.645


def rms(errors: pd.Series) -> float:
    return (errors**2).mean() ** 0.5


def hidden_quotes(panel: pd.DataFrame, model: str = "cdfx", row: int = 2) -> pd.DataFrame:
    """Hide the CDS on every third `row`, and score the nowcast of the five-year quote."""
    hidden, cds = panel.groupby("country").cumcount() % 3 == row, panel.filter(like="cds_").columns
    seen = panel.assign(**{name: panel[name].mask(hidden) for name in cds})
    fit = sj.fit(model, seen)
    last = seen.groupby("country")["cds_5y_bp"].ffill()
    truth = panel.assign(last=last)[hidden].dropna(subset=["cds_5y_bp", "last"])
    both = truth.merge(fit.nowcast.query("series == 'cds_5y_bp'"), on=["date", "country"])
    rows = {}
    for country, quotes in both.groupby("country", sort=False):
        errors = quotes["expected"] - quotes["cds_5y_bp"]
        rows[country] = {
            "last quote": rms(quotes["last"] - quotes["cds_5y_bp"]),
            "nowcast": rms(errors),
            "covered": (errors.abs() < _NINETY * quotes["sd"]).mean(),
        }
    table = pd.DataFrame(rows).T.assign(ratio=lambda x: x["nowcast"] / x["last quote"])
    return table.join(fit.diagnostics.set_index("country").filter(like="explained"))


def hidden_tenor(panel: pd.DataFrame, model: str, tenor: int, **options: Any) -> pd.DataFrame:
    """Fit to the tenors under `tenor` years, and price that one on each date: fair, and marked."""
    cds = {
        name: int(name[4:-4]) / (12 if name[-4] == "m" else 1) for name in panel.filter(like="cds_")
    }
    longest = max((name for name in cds if cds[name] <= 0.7 * tenor - 0.1), key=cds.get)
    shorter = panel.drop(columns=[name for name in cds if cds[name] > cds[longest]])
    fit, quoted = sj.fit(model, shorter, **options), f"cds_{tenor}y_bp"
    priced = panel.dropna(subset=[quoted, longest]).merge(fit.states.dropna()[["date", "country"]])
    rates = priced.get("usd_5y_pct", pd.Series(0.0, priced.index)) / 100
    priced["model"] = [
        1e4
        * float(
            sj.StandardCDS(day, sj.standard_maturity(day, f"{tenor}y")).par_spread(
                fit.pricer(name, day), rate
            )
        )
        for name, day, rate in zip(priced["country"], priced["date"], rates, strict=True)
    ]
    book = pd.DataFrame({"kind": ["cds"], "maturity": f"{tenor}y", "notional": 1, "coupon_bp": 100})
    priced["marked"] = [
        fit.price(book.assign(country=name), date=day)["marked_quote"].iloc[0]
        for name, day in zip(priced["country"], priced["date"], strict=True)
    ]
    errors = priced[["model", "marked"]].assign(flat=priced[longest]).sub(priced[quoted], axis=0)
    return errors.groupby(priced["country"], sort=False).agg(rms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    smiles, curves, day = (
        pd.read_csv(folder / f"{name}.csv", parse_dates=["date"])
        for name in ("smiles_monthly", "curves_monthly", "curves_one_day")
    )
    table = hidden_quotes(smiles)
    print(
        table.round(3).to_string(),
        f"Geometric mean {np.exp(np.log(table['ratio']).mean()):.3f}\n",
        sep="\n",
    )
    for model in ("cdfx", "fx-barrier", "two-factor", "hazard-curve"):
        print(
            f"{model}: five years from one and three\n{hidden_tenor(curves, model, 5).round(1).T}\n"
        )
    for model, options in {"cdfx": {"subset": "cds"}, "hazard-curve": {}}.items():
        errors = hidden_tenor(day, model, 10, **options)
        wins, sizes = (errors["model"] < errors["flat"]).sum(), errors.drop("Venezuela").agg(rms)
        print(f"{model}: ten years from five and under; {wins} of {len(errors)} beat a flat curve")
        print(f"Without Venezuela {sizes.round(1).to_dict()}")
        print(f"Venezuela {errors.loc['Venezuela'].round().to_dict()}\n")


if __name__ == "__main__":
    main()
