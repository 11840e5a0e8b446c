"""How far the model is from the quotes, beside simpler rules with the same information."""

import numpy as np
import pandas as pd

from sovjax.estimation.carrying.regression import Driver, Path, carried
from sovjax.estimation.fx_barrier.inputs import Inputs

BASELINES = {
    "flat": "a flat curve at the index",
    "line": "a line in log duration",
    "last_gap": "each quote's last gap",
}
_SCALE = 0.01
_BUCKETS = {"under 3y": (0, 3), "3 to 5y": (3, 5), "over 5y": (5, np.inf), "all": (0, np.inf)}


def with_baselines(inputs: Inputs) -> pd.DataFrame:
    """The quotes, with what each baseline makes of the day's index and the model's own week."""
    table, count = inputs.quotes.table, len(inputs.lanes)
    day = inputs.days.index.get_indexer(pd.Index(table["date"]))
    index, length = inputs.days["spread"].to_numpy()[day], np.log(table["years"].to_numpy())
    if inputs.benchmark:
        x = length - np.log(inputs.days["duration"].to_numpy()[day])
    else:
        x = length - pd.Series(length).groupby(day).transform("mean").to_numpy()
    gap, (series, names) = table["market"].to_numpy() - index, table["series"].factorize()
    # Each lane's quotes, in the order of their days.
    order = np.argsort(day, kind="stable")
    first, end = np.searchsorted(day[order], inputs.lanes + np.array([0, 1])).T
    owner = np.repeat(np.arange(count), end - first)
    seen = order[np.arange(len(owner)) - np.searchsorted(owner, owner) + first[owner]]
    # One more row, for the days that no lane prices.
    xy, xx = (np.bincount(owner, (x * y)[seen], count + 1) for y in (gap, x))
    gaps = np.full((count + 1, len(names)), np.nan)
    gaps[owner, series[seen]] = gap[seen]
    lane = inputs.lane_of_day[day]
    line, last_gap = (
        index + (xy / np.where(xx > 0, xx, np.inf))[lane] * x,
        index + gaps[lane, series],
    )
    return table.assign(
        flat=index, line=line, last_gap=np.where(np.isnan(last_gap), line, last_gap)
    )


def with_carried(quotes: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """With each quote's error carried forward from the same earlier week as the `last_gap` is."""
    found, dates = quotes["model"].to_numpy().copy(), inputs.days.index
    if inputs.quotes is inputs.benchmark:
        return quotes.assign(carried=found)
    known = np.where(
        inputs.out_of_sample & (inputs.lane_of_day >= 0), inputs.lanes[inputs.lane_of_day, 1], -1
    )
    index = inputs.days["spread"].to_numpy()
    for rows in quotes.groupby("series").indices.values():
        own = quotes.iloc[rows].set_index("date")[["market", "model"]].reindex(dates)
        path, model = Path.of(own["market"], _SCALE, known), own["model"].to_numpy()
        last_gap = path.as_levels(path.last_quote + path.since(index))
        by_model = path.as_levels(path.last_quote + path.since(model))
        drivers = [
            Driver(last_gap - path.then(path.levels), 1.0, 0.2),
            Driver(by_model - last_gap, 0.0, 0.3),
            Driver(path.as_levels(model) - last_gap, 0.0, 0.03),
        ]
        days = dates.get_indexer(pd.Index(quotes["date"].iloc[rows]))
        expected = carried(path, drivers, own["market"].notna().to_numpy())[0][days]
        found[rows] = np.where(np.isnan(expected), found[rows], expected)
    return quotes.assign(carried=found)


def predictions(ahead: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """For a backtest, in bp. An index that is matched by construction has none."""
    own = ahead.iloc[:0] if inputs.quotes is inputs.benchmark else ahead
    lanes = inputs.lane_of_day[inputs.days.index.get_indexer(pd.Index(own["date"]))]
    names = {
        "market": "market",
        "carried": "predicted",
        "flat": "flat_curve",
        "line": "line",
        "last_gap": "last_gap",
    }
    return (
        (1e4 * own[list(names)])
        .rename(columns=names)
        .assign(
            date=own["date"],
            origin=inputs.days.index[inputs.lanes[lanes, 1]],
            test="next date, given the index",
            series=own["series"] if inputs.quotes.kind == "cds" else "bonds",
        )
    )


def deviations(quotes: pd.DataFrame) -> pd.DataFrame:
    """Market less model in bp, by duration."""
    years, market, rows = quotes["years"].to_numpy(), quotes["market"].to_numpy(), []
    errors, *rules = (
        1e4 * (market - quotes[name].to_numpy()) for name in ("model", *BASELINES, "carried")
    )
    terms = {
        "mean_bp": errors,
        "mean_absolute_bp": abs(errors),
        "share_within_50bp": abs(errors) < 50,
        "share_spread_overpriced": errors > 0,
        **{
            f"{name}_bp": abs(own) for name, own in zip([*BASELINES, "carried"], rules, strict=True)
        },
    }
    for bucket, (shortest, longest) in _BUCKETS.items():
        inside = (years >= shortest) & (years < longest)
        means = {name: x[inside].mean() if inside.any() else np.nan for name, x in terms.items()}
        rows.append({"duration": bucket, "count": inside.sum(), **means})
    return pd.DataFrame(rows)


def weekly_deviations(quotes: pd.DataFrame) -> pd.DataFrame:
    """The same through time (the paper's Figures 7 and 8). A week is dated by its last quote."""
    errors, years = 1e4 * (quotes["market"] - quotes["model"]), quotes["years"]
    terms = {"mean_absolute_bp": errors.abs()} | {
        f"{name.replace(' ', '_')}_bp": errors.abs().where(years.between(*span, "left"))
        for name, span in list(_BUCKETS.items())[:-1]
    }
    terms |= {
        "share_spread_overpriced": errors > 0,
        "mean_overpricing_bp": errors.where(errors > 0),
    }
    weeks = quotes["date"].dt.to_period("W").array.asi8
    dates = quotes["date"].groupby(weeks).agg(date="max", count="size")
    return dates.join(pd.DataFrame(terms).groupby(weeks).mean()).reset_index(drop=True)


def rich_and_cheap(quotes: pd.DataFrame) -> pd.DataFrame:
    """The last date's quotes, the cheapest first. A spread above the model's is cheap."""
    today = quotes[quotes["date"] == quotes["date"].max()]
    market, model = (1e4 * today[side].to_numpy() for side in ("market", "model"))
    gap = market - model
    columns = {
        **{name: today[name].to_numpy() for name in ("date", "series")},
        "duration": today["years"].to_numpy(),
        "market_bp": market,
        "model_bp": model,
        "deviation_bp": gap,
        "verdict": np.select([gap >= 0.5, gap <= -0.5], ["cheap", "rich"], "fair"),
    }
    return pd.DataFrame({name: x[np.argsort(-gap, kind="stable")] for name, x in columns.items()})
