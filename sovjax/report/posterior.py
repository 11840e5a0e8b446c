"""One country's posterior, as sections of a summary and as charts."""

import numpy as np
import pandas as pd

from sovjax.data.labels import series_name
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MODEL, Band, Chart, Line, Mark, Subplot
from sovjax.fitting.presentation import Sections
from sovjax.fitting.tables import MARKED

METHODS = {"nuts": "NUTS", "laplace": "Laplace's method: APPROXIMATE", "svi": "SVI: APPROXIMATE"}
ESTIMATES = "Mean (90% interval); * is mostly the prior's, and ! is far out in the prior"
_LITTLE_NARROWING = 0.2  # below which an interval that has not shifted is mostly the prior's
_SMALL_SHIFT = 1.0  # in deviations of the prior, as is the next
_LARGE_SHIFT = 2.5
_EXTREME = 0.01  # a predictive check's p-value, in either tail
_LABELS = {
    "cds_bp": "CDS spread, bp",
    "spread_bp": "zero-coupon spread, bp",
    "default_probability": "fair default probability",
    MARKED: "default probability, marked",
    "devaluation_on_default": "fall of the currency on default",
    "market_bp": "market spread, bp",
    "model_bp": "fair spread, bp",
}
# By quantity: its title, its unit, and the factor that takes it to that unit.
_CHARTED = {
    "default_probability": ("Fair default probability", "percent, risk-neutral", 100),
    "cds_bp": ("Fair CDS spread", "bp", 1),
    "spread_bp": ("Fair zero-coupon spread", "bp", 1),
}


def describe(tables: Tables) -> Sections:
    """Return the sampler's diagnostics, the last date's bands, the estimates and failed checks."""
    sampler = tables["sampler"].iloc[0]
    has_chains = pd.notna(sampler["worst_r_hat"])
    overview = {
        "Quotes from, to": f"{sampler['first_date']:%Y-%m-%d}, {sampler['last_date']:%Y-%m-%d}",
        "Draws": str(sampler["draws"]),
        "Worst R-hat": f"{sampler['worst_r_hat']:.3f}" if has_chains else "no chains",
        "Least effective draws": f"{sampler['least_ess']:.0f}",
        "Divergences": str(sampler["divergences"]) if has_chains else "no chains",
        "Weight of the likelihood": f"{sampler['likelihood_weight']:.3g}",
    }
    estimates = tables["posterior"].merge(tables["priors"])
    checks = {
        f"{series_name(row['shocks'])}, {row['statistic']}": (
            f"{row['observed']:.2f} ({row['replicated_q05']:.2f} to {row['replicated_q95']:.2f})"
        )
        for _, row in failed_checks(tables).iterrows()
    }
    return {
        "": overview,
        "Median (90% interval)": _last_bands(tables["bands"]),
        ESTIMATES: {row["parameter"]: _estimate_text(row) for _, row in estimates.iterrows()},
        "Predictive checks that fail: observed (90% of replicas)": checks,
    }


def failed_checks(tables: Tables) -> pd.DataFrame:
    """Return the posterior predictive checks whose observed value is extreme among its replicas."""
    checks = tables["checks"]
    return checks[~checks["p_value"].between(_EXTREME, 1 - _EXTREME)]


def charts(tables: Tables) -> dict[str, Chart | None]:
    return {"bands": _bands(tables["bands"]), "parameters": _histograms(tables)}


def _last_bands(bands: pd.DataFrame) -> dict[str, str]:
    latest = bands[(bands["date"] == bands["date"].max()) & bands["years"].isin([0, 1, 5, 10])]
    lines = {}
    for row in latest.to_dict("records"):
        quantity = row["quantity"]
        form = ".0f" if quantity.endswith("bp") else ".1%"
        text = f"{row['q50']:{form}}"
        is_quoted = quantity in ("market_bp", MARKED) and np.isclose(row["q05"], row["q95"])
        if not is_quoted:
            text += f" ({row['q05']:{form}} to {row['q95']:{form}})"
            text += " extrapolated" if row.get("extrapolated") else ""
        tenor = f"{row['years']:g}Y " if row["years"] > 0 else ""
        lines["as of"] = f"{row['date']:%Y-%m-%d}"
        lines[tenor + _LABELS[quantity]] = text
    return lines


def _estimate_text(row: pd.Series) -> str:
    mean, low, high = (
        np.format_float_positional(row[name], precision=3, unique=False, fractional=False, trim="-")
        for name in ("mean", "q05", "q95")
    )
    text = f"{mean} ({low} to {high})"
    if row["narrowing"] < _LITTLE_NARROWING and abs(row["shift"]) < _SMALL_SHIFT:
        return f"* {text}"
    return f"! {text}" if abs(row["shift"]) > _LARGE_SHIFT else text


def _bands(bands: pd.DataFrame) -> Chart:
    last_date = bands["date"].max()
    subplots = [
        _band_subplot(rows, "years", f"{last_date:%Y-%m-%d}")
        for quantity, rows in bands[bands["date"] == last_date].groupby("quantity")
        if quantity in _CHARTED
    ]
    history = bands[(bands["quantity"] == "default_probability") & (bands["years"] == 5)]
    if len(history) > 1:
        subplots.append(_band_subplot(history, "date", "five years"))
    return Chart(subplots, 3)


def _band_subplot(rows: pd.DataFrame, x_column: str, subtitle: str) -> Subplot:
    title, unit, scale = _CHARTED[rows["quantity"].iloc[0]]
    x = rows[x_column]
    low, median, high = scale * rows[["q05", "q50", "q95"]].to_numpy().T
    is_extrapolated = np.broadcast_to(rows.get("extrapolated", False), len(rows))
    marks: list[Mark] = [
        Line(x[~is_extrapolated], median[~is_extrapolated], "median", MODEL),
        Band(x, low, high),
    ]
    if is_extrapolated.any():
        is_dashed = is_extrapolated | np.append(is_extrapolated[1:], False)  # so the lines meet
        marks.append(Line(x[is_dashed], median[is_dashed], "extrapolated", MODEL, "dashes"))
    return Subplot(f"{title}, {subtitle}", marks, unit, "years" if x_column == "years" else "")


def _histograms(tables: Tables) -> Chart:
    """Draw a histogram for each chain, so that a disagreement shows."""
    subplots = []
    for _, prior in tables["priors"].iterrows():
        draws = tables["draws"][prior["parameter"]]
        edges = np.histogram_bin_edges(draws, 20)
        chains = [
            Line(np.r_[edges[0], edges], np.pad(np.histogram(chain, edges)[0], 1), style="steps")
            for _, chain in draws.groupby(tables["draws"]["chain"])
        ]
        x_label = f"prior: {prior['prior_q05']:.3g} to {prior['prior_q95']:.3g}"
        subplots.append(Subplot(prior["parameter"], chains, "draws, by chain", x_label))
    return Chart(subplots, 4, height=1.7, note="Each parameter's draws. Chains that agree overlap.")
