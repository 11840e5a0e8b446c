"""How the premium moves with the dollar rate (the paper's section III and Figure 2)."""

import numpy as np
import pandas as pd

from sovjax.estimation.procedure import Sections, Tables
from sovjax.estimation.reserves.posing import Country
from sovjax.estimation.statistics import correlation


def rate_tables(
    country: Country, premia: pd.DataFrame, modelled: pd.Series, first: pd.Timestamp | None
) -> Tables:
    """The rate is the one nearest ten years. Changes are between months that have a spread."""
    rate, months = next(iter(country.blend)), country.months[first:]
    history = pd.DataFrame(
        {"rate_pct": months[rate], "market_bp": months["spread_bp"], "model_bp": modelled}
    )
    rates, spreads = history[["rate_pct", "market_bp"]].dropna().diff().dropna().to_numpy().T
    linked = correlation(rates, spreads)
    effect = {
        "rate": rate,
        "changes": len(rates),
        "correlation": linked,
        "market_slope": np.nan if np.isnan(linked) else np.polyfit(100 * rates, spreads, 1)[0],
    }
    for name in ("premium_slope", "shock_premium_slope"):
        effect[name] = premia[name].iloc[-1] if len(premia) else np.nan
    return {"rate_history": history.reset_index(), "rate_effect": pd.DataFrame([effect])}


def describe_rate_effect(tables: Tables) -> Sections:
    labels = {
        "correlation": "the market's correlation, month to month",
        "market_slope": "the market's bp for 1 bp",
        "premium_slope": "the model's, in the rate's level",
        "shock_premium_slope": "the model's, if reserves move too",
    }
    rows = tables.get("rate_effect", pd.DataFrame()).to_dict("records")
    lines = {
        text: f"{row[x]:.2f}" for row in rows for x, text in labels.items() if pd.notna(row[x])
    }
    return {"The premium and the dollar rate": lines}
