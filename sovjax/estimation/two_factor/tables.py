"""One country's results, as tables and as lines of the summary."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.errors import ConvergenceWarning, warn
from sovjax.estimation.dated import report
from sovjax.estimation.procedure import COMMON_TABLES, Sections, Tables
from sovjax.estimation.tables import batched_default_curves, default_table, fitted_table
from sovjax.estimation.two_factor import scoring
from sovjax.estimation.two_factor.calibration import MARKET, Calibration, Pricer
from sovjax.estimation.two_factor.samples import Sample
from sovjax.estimation.two_factor.short_rate import ShortRate

TABLES = (*COMMON_TABLES, "periods", "calibrations", "correlations", "regressions", "yield_errors")
_NAMES = ["barrier", "hazard", "drift"]


class Country(NamedTuple):
    name: str
    history: pd.DataFrame
    days: pd.DataFrame
    short_rate: ShortRate
    pricer: Pricer
    samples: list[Sample]


def tabulate(country: Country, calibrations: list[Calibration]) -> Tables:
    """The tables in `TABLES`, without their `country` column."""
    pairs = list(zip(country.samples, calibrations, strict=True))
    parts = [_sample_tables(country, *pair) for pair in pairs]
    tables = {
        name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]
    }
    leading = [(sample, found) for sample, found in pairs if sample.tenor == pairs[0][0].tenor]
    days = pd.concat(
        s.days.assign(**dict(zip(_NAMES, found.values, strict=True))) for s, found in leading
    )
    model = country.pricer.model(days[MARKET].to_numpy(), days[_NAMES].to_numpy().T)
    dates = pd.DatetimeIndex(days.index)
    report(
        country.name,
        dates[days["fx"] >= days["barrier"]],
        "fx is at or past the barrier",
        "The model is in default",
    )
    converged = not (tables["calibrations"]["status"] == "not converged").any()
    if not converged:
        warn(
            f"{country.name}: a search did not converge; see calibrations. Try more --starts.",
            ConvergenceWarning,
        )
    own = tables["periods"][tables["periods"]["tenor"] == pairs[0][0].tenor]
    pooled = {
        name: np.average(own[name] ** 2, weights=own["dates"]) ** 0.5
        for name in own.filter(like="rms")
    }
    diagnostics = {
        "dates": len(days),
        "tenor": pairs[0][0].tenor,
        "periods": len(own),
        "converged": converged,
        **pooled,
    }
    return tables | {
        "parameters": pd.DataFrame(leading[-1][1].estimates + country.short_rate.estimates),
        "diagnostics": pd.DataFrame([diagnostics | {"images_gap_bp": own["images_gap_bp"].max()}]),
        "fitted": fitted_table(tables["fitted"]),
        "states": days.assign(drift=days["drift"] + days["carry"])
        .drop(columns="carry")
        .reset_index(),
        "default_probabilities": default_table(
            batched_default_curves(model, len(dates)), dates, dates
        ),
        "yield_errors": country.short_rate.yield_errors,
    }


def _sample_tables(country: Country, sample: Sample, found: Calibration) -> Tables:
    period = {"start": sample.days.index[0], "end": sample.days.index[-1]}
    reference = country.days["fx"][: period["end"]].max()
    quotes = scoring.priced_quotes(sample, country.pricer, found, reference)
    if sample.quotes.kind == "zero":
        beyond = np.exp(-quotes["market"] * quotes["years"]) <= country.pricer.recovery
        what = "the spread is wider than certain default would give"
        outcome = "The fit can only fall short there; to reach it, lower --recovery"
        report(country.name, quotes["date"][beyond], what, outcome)
    errors, correlations = scoring.errors_and_correlations(quotes)
    row = {
        "tenor": sample.tenor,
        "dates": len(sample.days),
        "vol_source": " and ".join(sample.days["vol_source"].value_counts().index),
        "reference_barrier": reference,
        **dict(zip(_NAMES, found.values, strict=True)),
        **scoring.accuracy(quotes),
        "images_gap_bp": scoring.images_gap(sample, country.pricer, found.values),
    }
    tables = {
        "periods": pd.DataFrame([row]),
        "calibrations": pd.DataFrame([{"tenor": sample.tenor} | each for each in found.estimates]),
        "errors": errors,
        "correlations": correlations,
        "regressions": scoring.regressions(quotes, country.history),
    }
    return {name: table.assign(**period)[[*period, *table]] for name, table in tables.items()} | {
        "fitted": quotes
    }


def describe(tables: Tables) -> Sections:
    row, periods = tables["diagnostics"].iloc[0], tables["periods"]
    own = periods[periods["tenor"] == row["tenor"]]
    own = own.set_axis(
        [
            f"{start:%Y-%m-%d} to {end:%Y-%m-%d}"
            for start, end in zip(own["start"], own["end"], strict=True)
        ]
    )

    def against_baseline(prefix: str) -> dict[str, str]:
        return {
            str(label): f"{p[f'{prefix}rms_bp']:.0f} ({p[f'{prefix}baseline_rms_bp']:.0f})"
            for label, p in own.iterrows()
        }

    others = periods["tenor"].nunique() - 1
    return {
        "": {
            "Dates": str(row["dates"]),
            "Spread": row["tenor"] + f", and {others} more" * bool(others),
            "Converged": "yes" if row["converged"] else "NO",
            "Images formula from exact": f"up to {row['images_gap_bp']:.1f} bp",
        },
        "RMS error in bp, in sample (and that of the period's mean spread)": against_baseline(""),
        "Out of sample: each period's second half, from its first": against_baseline(
            "out_of_sample_"
        ),
        "Vol": dict(own["vol_source"]),
        "Short-rate model, RMS error in sample": {
            each["series"]: f"{each['rms_bp']:.0f} bp"
            for _, each in tables["yield_errors"].iterrows()
        },
    }
