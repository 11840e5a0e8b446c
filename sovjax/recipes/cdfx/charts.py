"""What the summary and the report say of a CDFX result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Band, Chart, Line, Mark, Subplot, currency_share_chart, time_series
from sovjax.fitting.presentation import Comparison, Presentation, Sections, yes_or_no
from sovjax.fitting.uses import Use
from sovjax.priors.sinh_normal import NINETY
from sovjax.recipes.cdfx.tables import devaluation_interval
from sovjax.recipes.cdfx.variants import UNIDENTIFIED

# By factor: its words in a sentence, in a legend and as a title, and its unit.
_FACTORS = {
    "v": ("the variance", "variance, v", "Variance of the currency, v", "annual vol, squared"),
    "z": (
        "the credit factor",
        "credit factor, z",
        "Default risk apart from the currency, z",
        "hazard, a year",
    ),
    "m": (
        "the central tendency",
        "central tendency, m",
        "Its central tendency, m",
        "a year squared",
    ),
}
_OF_EACH_FACTOR = {
    "kappa_{}": "Mean reversion of {}, a year",
    "kappa_{}_physical": "Real-world mean reversion of {}, a year",
    "theta_{}": "Drift of {} at zero, a year",
    "sigma_{}": "Vol of {}",
    "gamma_{}": "Market price of risk of {}",
}
_LABELS = {
    name.format(factor): label.format(words)
    for factor, (words, *_) in _FACTORS.items()
    for name, label in _OF_EACH_FACTOR.items()
} | {
    "beta": "Default intensity per unit of variance",
    "rho": "Correlation of the currency with its variance",
    "jump_mean": "Mean fall of the currency on default, in logs",
    "jump_variance": "Variance of that fall",
    "cds_error_sd": "Noise in CDS, as a share of the spread",
    "option_error_sd": "Noise in vols, in decimals",
    "cds_error_half_life_days": "Half-life of CDS errors, days",
    "option_error_half_life_days": "Half-life of vol errors, days",
    "long_run_intensity": "Long-run default intensity, risk-neutral",
    "long_run_intensity_physical": "Long-run default intensity, real-world",
    "devaluation_on_default": "Fall of the currency on default",
}
_IMPLIED = {
    "devaluation_on_default": ("fall on default", "{:.0%}"),
    "long_run_intensity_physical": ("long-run intensity, real-world", "{:.2%}"),
    "gamma_z": ("price of credit risk, gamma_z", "{:.1f}"),
}
_NO_REAL_WORLD = (
    "No real-world default probability is given. The quotes do not show the premium for the "
    "default itself, so even the long-run real-world intensity overstates the true rate of default."
)


class CDFXPresentation(Presentation):
    labels = _LABELS
    comparisons = tuple(
        Comparison(
            f"{title}, one step ahead",
            "RMS error",
            unit,
            {"the model": f"one_step_{market}", "the last quote": f"last_quote_{market}"},
            use=use,
        )
        for title, market, unit, use in [
            ("Options", "options", "vol points", Use.CURRENCY),
            ("CDS", "cds", "bp", Use.FAIR),
        ]
    )

    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        return _describe_filter(row) if "starts_agreed" in row else _describe_dates(row)

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        states = tables["states"].set_index("date")
        factors = [_factor(states, name) for name in _FACTORS if name in states]
        share = states.dropna().get("currency_share")
        return {
            "currency_share": currency_share_chart(share, "the currency's variance"),
            "states": Chart(factors, 3) if len(states) > 1 else None,
            "loadings": _loadings(tables),
        }

    def describe_inputs(self, country: str, options: Any) -> Sections:
        """Say how the country's option quotes were read, at each range of tenors."""
        if not options.fits_options:
            return {}
        convention = options.fx_convention(country)
        lines = {}
        tenors = ""
        while True:
            delta, _, adjusted = convention.delta.partition("_")
            lines[f"delta{tenors}"] = delta
            lines[f"premium-adjusted{tenors}"] = "yes" if adjusted else "no"
            lines[f"at the money{tenors}"] = convention.atm.replace("_", "-")
            lines[f"strangle{tenors}"] = convention.strangle
            if convention.after is None:
                return {"Option quotes read as": lines}
            years, convention = convention.after
            tenors = f", beyond {12 * years:g} months"

    def describe_implied(self, tables: Tables) -> Sections:
        """Describe the figures that no quote shows, each with its interval and what sets it."""
        if "set_by" not in tables.get("derived", ()):
            return {}
        lines = {}
        for row in tables["derived"].dropna(subset="q05").to_dict("records"):
            if row["quantity"] in _IMPLIED:
                label, form = _IMPLIED[row["quantity"]]
                lines[label] = f"{form} ({form} to {form})".format(
                    row["value"], row["q05"], row["q95"]
                )
                lines[f"{label.partition(',')[0]}, set by"] = row["set_by"]
        return {"Implied (90% interval)": lines}

    def notes_on_priors(self, tables: Tables) -> list[str]:
        return [_NO_REAL_WORLD] if "set_by" in tables.get("derived", ()) else []

    def devaluation(self, tables: Tables) -> tuple[float, str] | None:
        parameters = tables["parameters"].set_index("parameter")
        estimates = parameters["estimate"]
        status = parameters["status"]["jump_mean"]
        fall = -np.expm1(estimates["jump_variance"] / 2 - estimates["jump_mean"])
        if ends := self.devaluation_interval(tables):
            return fall, "{:.0%} to {:.0%}".format(*ends)
        if status != "ok":
            return fall, status
        derived = tables.get("derived", pd.DataFrame()).reindex(columns=["quantity", "std_error"])
        error = derived["std_error"][derived["quantity"] == "devaluation_on_default"].max()
        return fall, f"±{error:.1%}" if error > 0 else ""

    def devaluation_interval(self, tables: Tables) -> tuple[float, float] | None:
        return devaluation_interval(tables, tables["states"].dropna().iloc[-1])

    def use_of(self, parameter: str) -> Use | None:
        if parameter.endswith("_physical") or "_error_" in parameter:  # no price depends on them
            return None
        return Use.FAIR if parameter.endswith(("_z", "_m")) else Use.CURRENCY


def _describe_filter(row: pd.Series) -> Sections:
    top = {"Dates": str(row["dates"])}
    if row.get("dates_estimated", row["dates"]) < row["dates"]:
        top["Estimated on the first"] = str(row["dates_estimated"])
    top |= {
        "Converged": yes_or_no(row["converged"]),
        "Starts that agreed": f"{row['starts_agreed']} of {row['starts']}",
        "Log likelihood": f"{row['log_likelihood']:.1f}",
    }
    if pd.notna(row.get("likelihood_weight")):
        top["Weight of the likelihood"] = f"{row['likelihood_weight']:.3g}"
    if (subset := row.get("subset", "all")) != "all":
        top["Subset"] = subset
    markets = {"options": "options, vol points", "cds": "CDS, bp"}
    return {
        "": top,
        "Explained, in sample": {
            label.partition(",")[0]: f"{row[f'explained_{market}']:.3f}".replace("nan", "n/a")
            for market, label in markets.items()
        },
        "RMS error one step ahead (repeating the last quote)": {
            label: f"{row[f'one_step_{market}']:.2f} ({row[f'last_quote_{market}']:.2f})"
            for market, label in markets.items()
            if pd.notna(row.get(f"one_step_{market}"))
        },
        "Not identified by this subset": dict.fromkeys(UNIDENTIFIED.get(subset, ()), "held"),
    }


def _describe_dates(row: pd.Series) -> Sections:
    labels: Mapping[str, str] = {
        "rms_options": "vol points, from one week out",
        "rms_cds": "CDS, bp",
    }
    return {
        "": {
            "Dates, each calibrated alone": str(row["dates"]),
            "Converged": "yes" if row["converged"] else "NOT ALL",
        },
        "RMS error": {label: f"{row[x]:.2f}" for x, label in labels.items() if pd.notna(row[x])},
    }


def _factor(states: pd.DataFrame, name: str) -> Subplot:
    path = states.get(f"{name}_smoothed", states[name])
    marks: list[Mark] = [Line(states.index, path, "estimate")]
    if f"{name}_smoothed_sd" in states:
        half_width = NINETY * states[f"{name}_smoothed_sd"]
        marks.append(Band(states.index, (path - half_width).clip(lower=0), path + half_width))
    *_, title, unit = _FACTORS[name]
    return Subplot(title, marks, unit)


def _loadings(tables: Tables) -> Chart | None:
    if "mean_spread" not in tables.get("loadings", ()):
        return None
    table = tables["loadings"].set_index("years")
    table = table[~table["extrapolated"]] if "extrapolated" in table else table
    if table.empty:
        return None
    beta = tables["parameters"].set_index("parameter")["estimate"]["beta"]
    at_zero = {"v": beta, "z": 1.0, "m": 0.0}
    lines = [
        time_series(np.r_[0, table.index], np.r_[at_zero[name], table[name]], legend)
        for name, (_, legend, *_) in _FACTORS.items()
        if name in table
    ]
    mean = time_series(table.index, 1e4 * table["mean_spread"])
    subplots = [
        Subplot("Response of the spread to each factor", lines, "per unit of the factor", "years"),
        Subplot("Mean spread, with no recovery", [mean], "bp", "years"),
    ]
    note = (
        "These are Carr and Wu's Figures 1 and 2. The spread is that of a bond which recovers "
        "nothing, on average over the dates, so it is wider than the CDS spread."
    )
    return Chart(subplots, note=note)
