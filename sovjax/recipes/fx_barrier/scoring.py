"""How far the model is from the quotes, beside simpler rules with the same information."""

import numpy as np
import pandas as pd

from sovjax.fitting.error_correction import QuotePath, Regressor, error_corrected
from sovjax.recipes.fx_barrier.inputs import FXBarrierInputs, week_numbers

BASELINES = {
    "flat": "a flat curve at the index",
    "line": "a line in log duration",
    "last_gap": "each quote's last gap",
}
_SCALE = 0.01
_BUCKETS = {"under 3y": (0, 3), "3 to 5y": (3, 5), "over 5y": (5, np.inf), "all": (0, np.inf)}


def with_baselines(inputs: FXBarrierInputs) -> pd.DataFrame:
    """Return one country's quotes, with what each baseline makes of the index and the model's week."""
    table, count = inputs.quotes.table, len(inputs.lanes)
    day = inputs.days.index.get_indexer(pd.Index(table["date"]))
    index = inputs.days["spread"].to_numpy()[day]
    x = np.log(table["years"].to_numpy())
    if inputs.index:
        x -= np.log(inputs.days["duration"].to_numpy()[day])
    else:
        x -= pd.Series(x).groupby(day).transform("mean").to_numpy()
    gap = table["market"].to_numpy() - index
    series, names = table["series"].factorize()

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
    line = index + (xy / np.where(xx > 0, xx, np.inf))[lane] * x
    last_gap = index + gaps[lane, series]
    columns = {
        "flat": index,
        "line": line,
        "last_gap": np.where(np.isnan(last_gap), line, last_gap),
        "origin": inputs.days.index.to_numpy()[inputs.lanes[lane, 1]],
        "out_of_sample": inputs.out_of_sample[day],
        "is_cds": inputs.quotes.kind == "cds",
        # An index that is matched by construction is no prediction.
        "is_predicted": inputs.quotes is not inputs.index,
    }
    return pd.DataFrame(dict(table.items()) | columns)


def with_error_correction(quotes: pd.DataFrame, inputs: FXBarrierInputs) -> pd.DataFrame:
    """Add `carried`: the model, with each error carried forward from the week of the `last_gap`."""
    corrected, dates = quotes["model"].to_numpy().copy(), inputs.days.index
    if inputs.quotes is inputs.index:
        return quotes.assign(carried=corrected)
    has_earlier = inputs.out_of_sample & (inputs.lane_of_day >= 0)
    known = np.where(has_earlier, inputs.lanes[inputs.lane_of_day, 1], -1)
    index = inputs.days["spread"].to_numpy()
    for rows in quotes.groupby("series").indices.values():
        series = quotes.iloc[rows].set_index("date")[["market", "model"]].reindex(dates)
        path, model = QuotePath.of(series["market"], _SCALE, known), series["model"].to_numpy()
        last_gap = path.as_levels(path.last_quote + path.since_anchor(index))
        by_model = path.as_levels(path.last_quote + path.since_anchor(model))
        regressors = [
            Regressor(last_gap - path.at_anchor(path.levels), 1.0, 0.2),
            Regressor(by_model - last_gap, 0.0, 0.3),
            Regressor(path.as_levels(model) - last_gap, 0.0, 0.03),
        ]
        days = dates.get_indexer(pd.Index(quotes["date"].iloc[rows]))
        expected = error_corrected(path, regressors, series["market"].notna().to_numpy())[0][days]
        corrected[rows] = np.where(np.isnan(expected), corrected[rows], expected)
    return quotes.assign(carried=corrected)


def predictions(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return a backtest's rows in bp, from quotes that were priced out of sample."""
    names = {"market": "market", "carried": "predicted", "flat": "flat_curve"}
    spreads = 1e4 * quotes[[*names, "line", "last_gap"]].rename(columns=names)
    return spreads.join(quotes[["date", "country", "origin"]]).assign(
        test="next date, given the index", series=quotes["series"].where(quotes["is_cds"], "bonds")
    )


def deviations(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return market less model in bp, by country and duration."""
    codes, countries = quotes["country"].factorize()
    years, market = quotes["years"].to_numpy(), quotes["market"].to_numpy()
    errors = 1e4 * (market - quotes["model"].to_numpy())
    terms = {
        "mean_bp": errors,
        "mean_absolute_bp": abs(errors),
        "share_within_50bp": abs(errors) < 50,
        "share_spread_overpriced": errors > 0,
    }
    for name in (*BASELINES, "carried"):
        terms[f"{name}_bp"] = 1e4 * abs(market - quotes[name].to_numpy())
    parts = []
    for bucket, (shortest, longest) in _BUCKETS.items():
        rows = np.flatnonzero((years >= shortest) & (years < longest))
        count = np.bincount(codes[rows], minlength=len(countries))
        means = {
            name: np.bincount(codes[rows], term[rows], len(countries))
            / np.where(count, count, np.nan)
            for name, term in terms.items()
        }
        parts.append(
            pd.DataFrame({"country": countries, "duration": bucket, "count": count} | means)
        )
    return pd.concat(parts).sort_index(kind="stable")


def weekly_deviations(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return the same through time (Figures 7 and 8). A week is dated by its last quote."""
    errors, years = 1e4 * (quotes["market"] - quotes["model"]), quotes["years"]
    terms = {"mean_absolute_bp": errors.abs()}
    for name, span in list(_BUCKETS.items())[:-1]:
        terms[f"{name.replace(' ', '_')}_bp"] = errors.abs().where(years.between(*span, "left"))
    terms |= {
        "share_spread_overpriced": errors > 0,
        "mean_overpricing_bp": errors.where(errors > 0),
    }
    codes, countries = quotes["country"].factorize()
    weeks = pd.DataFrame(terms | {"date": quotes["date"]}).groupby(
        [codes, week_numbers(quotes["date"])]
    )
    table = weeks["date"].agg(date="max", count="size").join(weeks[list(terms)].mean())
    return table.assign(country=countries[table.index.get_level_values(0)]).reset_index(drop=True)


def rich_and_cheap(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return each country's last quotes, the cheapest first. A spread above the model's is cheap."""
    today = quotes[quotes["date"] == quotes.groupby("country")["date"].transform("max")]
    market, model = 1e4 * today["market"], 1e4 * today["model"]
    gap = market - model
    table = today[["date", "country", "series"]].assign(
        duration=today["years"],
        market_bp=market,
        model_bp=model,
        deviation_bp=gap,
        verdict=np.select([gap >= 0.5, gap <= -0.5], ["cheap", "rich"], "fair"),
    )
    return table.iloc[np.lexsort([-gap, today["country"].factorize()[0]])]
