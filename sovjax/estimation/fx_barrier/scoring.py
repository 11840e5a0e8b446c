"""How far the model is from the quotes, beside simpler rules with the same information."""

import numpy as np
import pandas as pd

from sovjax.estimation.fx_barrier.inputs import Inputs

BASELINES = {
    "flat": "a flat curve at the index",
    "line": "a line in log duration",
    "last_gap": "each quote's last gap",
}
_BUCKETS = {"under 3y": (0, 3), "3 to 5y": (3, 5), "over 5y": (5, np.inf), "all": (0, np.inf)}


def with_baselines(inputs: Inputs) -> pd.DataFrame:
    """The quotes, with what each baseline makes of the day's index and the model's own week."""
    table = inputs.quotes.table
    day = inputs.days.index.get_indexer(pd.Index(table["date"]))
    index = inputs.days["spread"].to_numpy()[day]
    length = np.log(table["years"])
    centre = (
        np.log(inputs.days["duration"].to_numpy()[day])
        if inputs.benchmark
        else length.groupby(day).transform("mean")
    )
    points = pd.DataFrame(
        {
            "day": day,
            "series": table["series"],
            "x": length - centre,
            "gap": table["market"] - index,
        }
    )
    members = pd.Series(inputs.lanes, name="day").explode().astype(int).rename_axis("lane")
    seen = points.merge(members.reset_index())
    sums = (
        pd.DataFrame({"xy": seen["x"] * seen["gap"], "xx": seen["x"] ** 2})
        .groupby(seen["lane"])
        .sum()
    )
    lane = inputs.lane_of_day[day]
    slope = (sums["xy"] / sums["xx"]).reindex(lane).fillna(0).to_numpy()
    line = index + slope * points["x"].to_numpy()
    gaps = seen.groupby(["lane", "series"])["gap"].last()
    last_gap = index + gaps.reindex(pd.MultiIndex.from_arrays([lane, table["series"]])).to_numpy()
    return table.assign(
        flat=index, line=line, last_gap=np.where(np.isnan(last_gap), line, last_gap)
    )


def deviations(quotes: pd.DataFrame) -> pd.DataFrame:
    """Market less model in bp, by duration (the paper's Figures 7 and 8)."""
    rows = []
    for bucket, (shortest, longest) in _BUCKETS.items():
        inside = quotes[(quotes["years"] >= shortest) & (quotes["years"] < longest)]
        errors = 1e4 * (inside["market"] - inside["model"])
        rows.append(
            {
                "duration": bucket,
                "count": len(errors),
                "mean_bp": errors.mean(),
                "mean_absolute_bp": errors.abs().mean(),
                "share_within_50bp": (errors.abs() < 50).mean(),
                "share_spread_overpriced": (errors > 0).mean(),
                **{
                    f"{name}_bp": 1e4 * (inside["market"] - inside[name]).abs().mean()
                    for name in BASELINES
                },
            }
        )
    return pd.DataFrame(rows)


def rich_and_cheap(quotes: pd.DataFrame) -> pd.DataFrame:
    """The last date's quotes, the cheapest first. A spread above the model's is cheap."""
    today = quotes[quotes["date"] == quotes["date"].max()]
    market, model = 1e4 * today["market"], 1e4 * today["model"]
    table = today[["date", "series"]].assign(
        duration=today["years"],
        market_bp=market,
        model_bp=model,
        deviation_bp=market - model,
        verdict=np.select(
            [market - model >= 0.5, market - model <= -0.5], ["cheap", "rich"], "fair"
        ),
    )
    return table.sort_values("deviation_bp", ascending=False, ignore_index=True)
