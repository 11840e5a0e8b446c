"""How right the default fits are about tenors that they were not given. Give the data's folder.

Each country is scored under priors that were estimated without it.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.estimate_priors import SPREADS, VOLS, estimated_priors, month_ends
from benchmarks.real_markets import rms
from sovjax.recipes import spec_for

_HIDDEN = ["cds_1y_bp", "cds_3y_bp", "atm_3m_pct", "atm_1y_pct"]


def fits(model: str, panel: pd.DataFrame, folder: Path, **options: Any) -> Iterator[sj.Fit]:
    """Yield a fit of each country alone, under the priors of the others."""
    for country, rows in panel.groupby("country", sort=False):
        priors = estimated_priors(folder, str(country))
        used = {name: getattr(priors, name) for name in spec_for(model).market_priors}
        yield sj.fit(model, rows, priors=used, **options)


def one_year_defaults(fitted: list[sj.Fit], whole: pd.DataFrame) -> pd.DataFrame:
    """Set each one-year default probability beside that of the bootstrap of the `whole` curve."""
    quoted = whole.dropna(subset=["cds_1y_bp", "cds_5y_bp"])
    market = sj.fit("hazard-curve", quoted, priors="none").default_probabilities
    table = pd.concat(fit.default_probabilities for fit in fitted).dropna()
    return table.merge(
        market[["date", "country", "default_1y"]].rename(columns={"default_1y": "market"})
    )


def scores_of_defaults(table: pd.DataFrame) -> dict[str, float]:
    errors = np.log(table["default_1y"] / table["market"])
    fair = np.log(table.get("fair_1y", table["default_1y"]) / table["market"])
    return {
        "dates": len(table),
        "median ratio": np.exp(errors.median()),
        "RMS log error": rms(errors),
        "covered": table["market"].between(table["default_1y_q05"], table["default_1y_q95"]).mean(),
        "fair model's median": np.exp(fair.median()),
        "fair model's RMS": rms(fair),
    }


def spread_errors(panel: pd.DataFrame, folder: Path, years: int) -> dict[str, float]:
    """Price one tenor from the five-year CDS alone, with `hazard-curve`."""
    name = f"cds_{years}y_bp"
    panel = panel.dropna(subset=[name, "cds_5y_bp"])
    seen = panel.drop(columns=[x for x in panel.filter(like="cds_") if x != "cds_5y_bp"])
    predicted = pd.concat(_spreads(fit, years) for fit in fits("hazard-curve", seen, folder)).merge(
        panel
    )
    errors = {x: predicted[x] / predicted[name] for x in ("model", "cds_5y_bp")}
    return {
        "dates": len(predicted),
        "RMS bp": rms(predicted["model"] - predicted[name]),
        "flat curve's": rms(predicted["cds_5y_bp"] - predicted[name]),
        "RMS log": rms(np.log(errors["model"])),
        "flat curve's log": rms(np.log(errors["cds_5y_bp"])),
    }


def _spreads(fit: sj.Fit, years: int) -> pd.DataFrame:
    rows = fit.states[["date", "country"]]
    contracts = (sj.StandardCDS(x, sj.standard_maturity(x, f"{years}y")) for x in rows["date"])
    models = (fit.pricer(date=date) for date in rows["date"])
    spreads = [float(x.par_spread(model, 0.0)) for x, model in zip(contracts, models, strict=True)]
    return rows.assign(model=1e4 * np.array(spreads))


def currency_scores(fit: sj.Fit, whole: pd.DataFrame) -> dict[str, Any]:
    """Score the one-year vol, and give the figures that nothing quotes."""
    rows = fit.states.merge(whole)
    row = fit.diagnostics.iloc[0]
    derived = fit.tables["derived"].set_index("quantity")
    scores = {}
    if rows["atm_1y_pct"].notna().any():
        rows = rows.dropna(subset=["atm_1y_pct", "atm_1m_pct"])
        # The strike of a premium-adjusted straddle.
        strikes = -((rows["atm_1y_pct"] / 100) ** 2) / 2
        vols = [
            100 * float(fit.pricer(date=date).implied_vol(strike, 1.0))
            for date, strike in zip(rows["date"], strikes, strict=True)
        ]
        scores["1Y vol, RMS"] = rms(vols - rows["atm_1y_pct"])
        scores["flat curve's"] = rms(rows["atm_1m_pct"] - rows["atm_1y_pct"])
    long_run = derived["value"]["long_run_intensity_physical"]
    return scores | {
        **{
            f"devaluation {x}": derived[x]["devaluation_on_default"]
            for x in ("value", "q05", "q95")
        },
        "long run over mean": long_run / fit.states["intensity"].mean(),
        **row[["explained_cds", "explained_options", "likelihood_weight", "starts_agreed"]],
    }


def show(title: str, rows: dict[str, dict[str, Any]]) -> None:
    print(f"{title}\n{pd.DataFrame(rows).astype(float).round(3).to_string()}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    ten, curves, smiles, day = (
        month_ends(folder / "panels" / f"{name}.csv")
        for name in ("cds_curves_monthly", "curves_monthly", "smiles_monthly", "curves_one_day")
    )
    tenors = {
        "3Y, ten countries": spread_errors(ten, folder, 3),
        "3Y, four countries": spread_errors(curves.filter(regex="date|country|cds"), folder, 3),
        "10Y, twenty countries": spread_errors(day, folder, 10),
        "10Y, without Venezuela": spread_errors(day[day["country"] != "Venezuela"], folder, 10),
    }
    show("Spreads from the five-year CDS", tenors)

    five_years = list(fits("hazard-curve", ten.drop(columns=_HIDDEN[:2]), folder))
    defaults = {"hazard-curve, ten": scores_of_defaults(one_year_defaults(five_years, ten))}
    fitted = {}
    for model in ("hazard-curve", "cdfx", "two-factor", "fx-barrier"):
        # One spread a day cannot place that model's barrier.
        options = {"fixed": {"distance": 3.0}} if model == "fx-barrier" else {}
        fitted[model] = list(fits(model, curves.drop(columns=_HIDDEN), folder, **options))
        defaults[model] = scores_of_defaults(one_year_defaults(fitted[model], curves))
    show("The one-year default probability from the five-year CDS", defaults)

    vols, spreads = (month_ends(folder / "vendor" / name) for name in (VOLS, SPREADS))
    spreads = spreads.assign(month=spreads["date"].dt.to_period("M")).drop(columns="date")
    vols = vols.assign(month=vols["date"].dt.to_period("M")).merge(spreads).drop(columns="month")
    vols = vols[vols["country"] != "Brazil"].dropna(subset=["atm_1m_pct", "cds_5y_bp"])
    of_vols = fits("cdfx", vols.drop(columns=_HIDDEN[2:]), folder)
    for title, (country_fits, whole) in {
        "The one-month smile and the five-year CDS": (fitted["cdfx"], curves),
        "The one-month straddle and the five-year CDS": (of_vols, vols),
        "Every quote of smiles_monthly": (fits("cdfx", smiles, folder), smiles),
        "Every quote of curves_monthly": (fits("cdfx", curves, folder), curves),
    }.items():
        show(title, {x.settings["countries"][0]: currency_scores(x, whole) for x in country_fits})


if __name__ == "__main__":
    main()
