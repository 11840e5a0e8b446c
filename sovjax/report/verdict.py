"""A country's answer in brief, and whether to trust it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sovjax.data.columns import columns_of, nearest
from sovjax.estimation.gaps import Gap, gaps_of, longest_quote
from sovjax.estimation.procedure import Tables
from sovjax.report.contents import Contents
from sovjax.report.faults import Fault, faults_of

LEVELS = ("No problem found", "Use with care", "Do not rely on it")
_CLEAR = 0.05  # a p-value


class Answer(NamedTuple):
    figures: dict[str, str]
    level: int  # in `LEVELS`
    reasons: list[str]


def answer_of(result: Contents, country: str) -> Answer:
    judge = {"Fit": _of_a_fit, "Posterior": _of_a_posterior, "Backtest": _of_a_backtest}[
        result.kind
    ]
    figures, faults = judge(result.of_country(country))
    if result.model == "reserves":
        faults.insert(
            0, Fault("All debt falls due at once in this model, which only ranks strategies.")
        )
    if count := len(result.warnings_about(country)):
        faults.append(Fault(f"{count} warning{'s' * (count > 1)} below."))
    level = max((1 + fault.grave for fault in faults), default=0)
    return Answer(
        figures, level, [fault.text for fault in sorted(faults, key=lambda x: not x.grave)]
    )


def _of_a_fit(tables: Tables) -> tuple[dict[str, str], list[Fault]]:
    figures, gaps, longest = {}, gaps_of(tables), longest_quote(tables)
    for _, last in tables["default_probabilities"].dropna().tail(1).iterrows():
        figures["As of"] = f"{last['date']:%Y-%m-%d}"
        for t in (1, 5, 10):
            figures[f"Default, {t}y"] = f"{last[f'default_{t}y']:.1%}" + " extrapolated" * bool(
                t > longest
            )
    return figures | _last_spread(gaps, figures.get("As of")), list(faults_of(tables, gaps))


def _last_spread(gaps: Mapping[str, Gap], as_of: str | None) -> dict[str, str]:
    """The CDS nearest five years, or else the mean of the last date's spreads."""
    own = {name: gap for name, gap in gaps.items() if not name.endswith("_pct")}
    if not own:
        return {}
    last = max(gap.date for gap in own.values())
    own = {name: gap for name, gap in own.items() if gap.date == last}
    if cds := columns_of(own, "cds"):
        own = {(name := nearest(cds, 5.0).name): own[name]}
    name, date = next(iter(own)) if len(own) == 1 else f"mean of {len(own)}", f"{last:%Y-%m-%d}"
    market, model = np.mean([(gap.market, gap.model) for gap in own.values()], axis=0)
    return {
        "Spread": name + f", {date}" * (date != as_of),
        "Market, bp": f"{market:.0f}",
        "Model, bp": f"{model:.0f}",
    }


def _of_a_backtest(tables: Tables) -> tuple[dict[str, str], list[Fault]]:
    scores, faults = tables["backtest"], []
    worse, clear = scores["rms"] > scores["baseline_rms"], scores["p_value"] < _CLEAR
    for test, own in scores[worse].groupby("test"):
        names = own["series"] + np.where(clear[own.index], " (clearly)", "")
        faults.append(
            Fault(f"{str(test).capitalize()}: a simple rule does better on {', '.join(names)}.")
        )
    better = scores["rms"] < scores["baseline_rms"]
    counts = {"Clear wins": better & clear, "Not clear": ~clear, "Clear losses": worse & clear}
    return {label: str(each.sum()) for label, each in counts.items()}, faults


def _of_a_posterior(tables: Tables) -> tuple[dict[str, str], list[Fault]]:
    run, bands, figures = tables["sampler"].iloc[0], tables["bands"], {}
    latest = bands[
        (bands["date"] == bands["date"].max()) & (bands["quantity"] == "default_probability")
    ]
    for _, row in latest[latest["years"].isin([1, 5, 10])].iterrows():
        figures["As of"] = f"{row['date']:%Y-%m-%d}"
        figures[f"Default, {row['years']:g}y"] = "{:.1%} ({:.1%} to {:.1%})".format(
            *row[["q50", "q05", "q95"]]
        ) + " extrapolated" * bool(row.get("extrapolated"))
    spreads = bands.set_index("quantity")[["q50", "q05", "q95"]]
    if "model_bp" in spreads.index:
        figures["Market, bp"] = f"{spreads['q50']['market_bp']:.0f}"
        figures["Model, bp"] = "{:.0f} ({:.0f} to {:.0f})".format(*spreads.loc["model_bp"])
    grave = {
        "The chains disagree.": run["worst_r_hat"] > 1.05,
        "Too few draws are effective.": run["least_ess"] < 30,
    }
    faults = [Fault(text, True) for text, applies in grave.items() if applies]
    if failed := int((~tables["checks"]["p_value"].between(0.01, 0.99)).sum()):
        faults.append(Fault(f"{failed} of {len(tables['checks'])} predictive checks fail."))
    return figures, faults
