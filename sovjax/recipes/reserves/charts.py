"""What the summary and the report say of a reserves fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.data.labels import series_name
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import (
    MARKET,
    MODEL,
    THIRD,
    Chart,
    Heat,
    Line,
    Subplot,
    levels_subplot,
    time_series,
)
from sovjax.fitting.presentation import Presentation, Sections, yes_or_no

_PAPERS_NAMES = "mu, alpha, sigma, delta_1, delta_2"
_DATES_SHOWN = 4
_RATE_EFFECTS = {
    "correlation": "the market's correlation, month to month",
    "market_slope": "the market's bp for 1 bp",
    "premium_slope": "the model's, in the rate's level",
    "shock_premium_slope": "the model's, if reserves move too",
}


class ReservesPresentation(Presentation):
    caveat = (
        "All debt falls due at once in this model. Use it to rank borrowing strategies, and not "
        "for the level of a probability or a price."
    )
    horizon = "if all is due in"
    labels: Mapping[str, str] = {
        "reserves_drift": "Growth of reserves, a year",
        "rate_drift": "Drift of the dollar forward rate, a year",
        "rate_vol": "Vol of the dollar forward rate",
        "rate_loading": "Reserves' vol from rate shocks",
        "domestic_vol": "Reserves' vol from their own shocks",
    }

    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        windows = tables["windows"]
        shown = [*tables["premia"]["date"].tail(_DATES_SHOWN), windows["date"].iloc[-1]]
        monthly = windows[windows["date"].isin(shown)].groupby("date")["monthly_estimate"]
        effects = tables.get("rate_effect", pd.DataFrame()).to_dict("records")
        return {
            "": {
                "Windows": f"{row['dates']} of {row['window_years']:g} years",
                "The last ends": f"{shown[-1]:%Y-%m-%d}",
                "Converged": yes_or_no(row["converged"]),
            },
            f"In monthly units, as in Table I: {_PAPERS_NAMES}": {
                f"{date:%Y-%m-%d}": " ".join(f"{value:8.5f}" for value in values)
                for date, values in monthly
            },
            **({} if tables["premia"].empty else _describe_strategy(tables)),
            "The premium and the dollar rate": {
                words: f"{effect[name]:.2f}"
                for effect in effects
                for name, words in _RATE_EFFECTS.items()
                if pd.notna(effect[name])
            },
        }

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        states = tables["states"].set_index("date")
        levels = levels_subplot(
            "Reserves and debt", "the panel's unit", dict(states[["reserves", "debt"]])
        )
        return {
            "states": Chart([levels]) if len(states) > 1 else None,
            "premium_surface": _premium_surface(tables),
            "premium_and_rate": _premium_and_rate(tables),
        }


def _describe_strategy(tables: Tables) -> Sections:
    last = tables["premia"].iloc[-1]
    best = tables["best_mix"].iloc[0]
    state = tables["states"].set_index("date").loc[last["date"]]
    premia = {}
    for date, market, model in (
        tables["fitted"][["date", "market", "model"]].tail(_DATES_SHOWN).to_numpy()
    ):
        beside = f", market {market:.0f}" if pd.notna(market) else ""
        premia[f"{date:%Y-%m-%d}"] = f"{model:.0f} bp{beside}"
    needs = {}
    for need in tables["reserve_needs"].to_dict("records"):
        goal = "for a premium of" if need["goal"] == "target premium" else "if holding them costs"
        amount = need["status"] if pd.isna(need["reserves"]) else f"{need['reserves']:.4g}"
        needs[f"{goal} {need['rate_bp']:g} bp"] = amount
    return {
        "Premium": premia,
        "Debt strategy": {
            "as of": f"{last['date']:%Y-%m-%d}",
            "reserves; debt": f"{state['reserves']:.4g}; {state['debt']:.4g}",
            "today's mix": _mix(state["term"], state["floating_share"], last["premium_bp"]),
            "the best within the limits": _mix(*best[["term", "floating_share", "premium_bp"]]),
            "premium by simulation": (
                f"{last['simulated_premium_bp']:.1f} ({last['simulated_error_bp']:.1f}) bp"
            ),
            "Treasuries to sell per dollar held": f"{last['hedge_ratio']:.3f}",
            "if reserves move with rates": f"{last['shock_hedge_ratio']:.3f}",
        },
        "Reserves to hold": needs,
    }


def _mix(term: float, floating: float, premium_bp: float) -> str:
    return f"{term:.1f} years, {floating:.0%} floating: {premium_bp:.0f} bp"


def _premium_surface(tables: Tables) -> Chart | None:
    if tables["surface"].empty:
        return None
    grid = tables["surface"].pivot_table("premium_bp", "floating_share", "term")
    shares = 100 * grid.index
    term_label = "term, years"
    share_label = "floating share, percent"
    if min(grid.shape) == 1:  # the limits leave one choice
        x, label = (grid.columns, term_label) if len(grid) == 1 else (shares, share_label)
        line = Line(x, grid.to_numpy().ravel(), style="both")
        return Chart([Subplot("The premium", [line], "bp", label)], height=3.2)
    # The short end is far dearer than the rest, and would take all the colours.
    levels = np.unique(np.quantile(grid, np.linspace(0, 1, 11)).round())
    levels = levels if len(levels) > 1 else levels + np.array([-1, 1])
    best = tables["best_mix"].head(1)
    marks = (
        Heat(grid.columns, shares, grid.to_numpy(), levels, "premium, bp"),
        Line(best["term"], 100 * best["floating_share"], colour=THIRD, style="star"),
    )
    subplot = Subplot(
        "The premium, and the best mix within the limits", marks, share_label, term_label
    )
    return Chart([subplot], height=3.2, note="As Varga's Figure 1.")


def _premium_and_rate(tables: Tables) -> Chart | None:
    if "rate_history" not in tables:
        return None
    months = tables["rate_history"].set_index("date")
    effect = tables["rate_effect"].iloc[0]
    market = months["market_bp"].dropna()
    model = months["model_bp"].dropna()
    if len(quoted := market.index.union(model.index)) < 2:
        return None
    rate = months["rate_pct"][quoted[0] : quoted[-1]]
    name = series_name(effect["rate"])
    sides = [(market, "market", MARKET), (model, "model", MODEL)]
    premia = [time_series(side.index, side, *style) for side, *style in sides if len(side)]
    subplots = [
        Subplot("Premium", premia, "bp"),
        Subplot(name, [time_series(rate.index, rate)], "percent"),
    ]
    if pd.notna(effect["correlation"]):
        changes = Line(100 * rate[market.index].diff(), market.diff(), style="points")
        title = f"Monthly changes, correlated {effect['correlation']:.0%}"
        subplots.append(Subplot(title, [changes], "market premium, bp", f"{name}, bp"))
    return Chart(subplots, 3, note="As Varga's Figure 2 and section III.")
