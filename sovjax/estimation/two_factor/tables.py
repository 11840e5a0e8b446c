"""One country's results, as tables and as lines of the summary."""

from typing import Any

import numpy as np
import pandas as pd

from sovjax.calibration.two_factor import MARKET, SEARCHED, model_on
from sovjax.errors import ConvergenceWarning, warn
from sovjax.estimation.contracts import horizon_after
from sovjax.estimation.dated import report
from sovjax.estimation.inference import infer
from sovjax.estimation.procedure import COMMON_TABLES, Request, Sections, Tables
from sovjax.estimation.solving import Solved, solve
from sovjax.estimation.tables import YEARS, batched_default_curves, default_table, fitted_table
from sovjax.estimation.two_factor import scoring
from sovjax.estimation.two_factor.overall import overall_tables
from sovjax.estimation.two_factor.posing import Country, first_halves
from sovjax.estimation.two_factor.samples import Sample

TABLES = (
    *COMMON_TABLES,
    "periods",
    "calibrations",
    "correlations",
    "regressions",
    "yield_errors",
    "nowcast",
    "implied_cds",
    "statistics",
    "aggregate_errors",
)
_NAMES = [parameter.name for parameter in SEARCHED]
STATES = [
    "fx",
    "vol",
    "vol_source",
    "rate",
    "correlation",
    *_NAMES,
    "recovery",
    "horizon",
    "tail_step",
]


def tabulate(country: Country, solved: Solved, request: Request) -> Tables:
    """The tables in `TABLES`, without their `country` column."""
    samples, early = country.samples, solve(first_halves(country, solved.problem, request))
    parts = [_sample_tables(country, n, solved, early) for n in range(len(samples))]
    tables = {
        name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]
    }
    leading = [n for n, sample in enumerate(samples) if sample.tenor == samples[0].tenor]
    days = pd.concat(days_at(samples[n], solved.found.values[n], request) for n in leading)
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
    own = tables["periods"][tables["periods"]["tenor"] == samples[0].tenor]
    pooled = {
        name: np.average(own[name] ** 2, weights=own["dates"]) ** 0.5
        for name in own.filter(like="rms")
    }
    diagnostics = {
        "dates": len(days),
        "tenor": samples[0].tenor,
        "periods": len(own),
        "converged": converged,
        **dict(list(pooled.items())[:4]),
        "images_gap_bp": own["images_gap_bp"].max(),
        "log_likelihood": own["log_likelihood"].iloc[-1],
    } | pooled
    quotes = tables["fitted"].sort_values("date", kind="stable", ignore_index=True)
    tables |= overall_tables(country, quotes, own["start"])
    return tables | {
        "parameters": pd.DataFrame(_estimates(solved, leading[-1]) + country.short_rate.estimates),
        "diagnostics": pd.DataFrame([diagnostics]),
        "fitted": fitted_table(quotes).assign(
            tenor=quotes["tenor"], reference=1e4 * quotes["reference"]
        ),
        "states": days[STATES].reset_index(),
        "default_probabilities": default_table(days[list(YEARS)], dates, dates, days["longest"]),
        "yield_errors": country.short_rate.yield_errors,
    }


def days_at(sample: Sample, values: np.ndarray, request: Request) -> pd.DataFrame:
    """Its days' `STATES`, their longest quote, and their default probability at each of `YEARS`."""
    days = sample.days.assign(**dict(zip(_NAMES, values, strict=False)), longest=sample.longest)
    days["horizon"] = horizon_after(days["longest"], request)
    model = model_on(days[MARKET].to_numpy(), values)
    days[list(YEARS)], days["tail_step"] = batched_default_curves(model, days["horizon"].to_numpy())
    return days.assign(drift=days["drift"] + days["carry"])


def _estimates(solved: Solved, lane: int) -> list[dict[str, Any]]:
    return infer(solved.limits(lane), solved.estimate(lane))[: len(_NAMES)]


def _sample_tables(country: Country, lane: int, solved: Solved, early: Solved) -> Tables:
    sample, found = country.samples[lane], solved.estimate(lane)
    period = {"start": sample.days.index[0], "end": sample.days.index[-1]}
    reference = country.days["fx"][: period["end"]].max()
    choices = {
        "model": found.values,
        "early": early.estimate(lane).values,
        "reference": np.r_[reference, 0.0, 0.0, country.short_rate.values],
    }
    quotes = scoring.priced_quotes(sample, choices)
    if sample.quotes.kind == "zero":
        beyond = (
            np.exp(-quotes["market"] * quotes["years"])
            <= sample.days["recovery"][quotes["date"]].to_numpy()
        )
        what = "the spread is wider than certain default would give"
        outcome = "The fit can only fall short there; to reach it, lower --recovery"
        report(country.name, quotes["date"][beyond], what, outcome)
    errors, correlations = scoring.errors_and_correlations(quotes)
    row = {
        "tenor": sample.tenor,
        "dates": len(sample.days),
        "vol_source": " and ".join(sample.days["vol_source"].value_counts().index),
        "reference_barrier": reference,
        **dict(zip(_NAMES, found.values, strict=False)),
        **scoring.accuracy(quotes),
        "images_gap_bp": scoring.images_gap(sample, found.values),
        "log_likelihood": found.log_likelihood,
        **scoring.carried_accuracy(quotes, country.history),
    }
    tables = {
        "periods": pd.DataFrame([row]),
        "calibrations": pd.DataFrame(
            [{"tenor": sample.tenor} | each for each in _estimates(solved, lane)]
        ),
        "errors": errors,
        "correlations": correlations,
        "regressions": scoring.regressions(quotes, country.history),
    }
    return {name: table.assign(**period)[[*period, *table]] for name, table in tables.items()} | {
        "fitted": quotes.assign(tenor=sample.tenor)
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
        "The same, with its errors carried (and that of the first half's last quote)": {
            str(label): "{:.0f} ({:.0f})".format(
                *p[["out_of_sample_carried_rms_bp", "out_of_sample_last_quote_rms_bp"]]
            )
            for label, p in own.iterrows()
            if "out_of_sample_carried_rms_bp" in p
        },
        "Vol": dict(own["vol_source"]),
        "Short-rate model, RMS error in sample": {
            each["series"]: f"{each['rms_bp']:.0f} bp"
            for _, each in tables["yield_errors"].iterrows()
        },
    }
