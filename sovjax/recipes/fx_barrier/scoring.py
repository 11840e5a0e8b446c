"""How far the model is from the quotes, beside simpler rules that have the same information.

Each function takes all countries' quotes as one table, with spreads in decimals.
"""

import numpy as np
import pandas as pd

from sovjax.data.panel import rows_by_country
from sovjax.fitting.error_correction import QuotePath, Regressor, error_corrected
from sovjax.recipes.fx_barrier.inputs import week_numbers

BASELINES = {
    "flat": "a flat curve at the index",
    "line": "a line in log duration",
    "last_gap": "each quote's last gap",
}
_SPREAD_SCALE = 0.01  # a change matters in absolute terms below this spread, and in relative above
_BUCKETS = {"under 3y": (0, 3), "3 to 5y": (3, 5), "over 5y": (5, np.inf)}  # of durations


def baselines(quotes: pd.DataFrame, days: pd.DataFrame, spans: np.ndarray) -> dict[str, np.ndarray]:
    """Return each baseline's spreads, from the day's index and the week that the model knows.

    Args:
        quotes: They have their `day`, a position in `days`, and a `series_code` within the country.
        days: They have the index's `spread` and `duration`, and the `lane` that prices them.
        spans: The first day and the last of each lane.
    """
    day = quotes["day"].to_numpy()
    series = quotes["series_code"].to_numpy()
    lane = days["lane"].to_numpy()[day]
    index = days["spread"].to_numpy()[day]
    gap = quotes["market"].to_numpy() - index
    log_years = np.log(quotes["years"].to_numpy())
    # The quotes' mean, where it stands in for an index, lies at their mean log duration.
    mean_log_years = np.bincount(day, log_years)[day] / np.bincount(day)[day]
    centre = np.where(days["has_index"], np.log(days["duration"]), np.nan)[day]
    offset = log_years - np.where(np.isnan(centre), mean_log_years, centre)

    # List every lane's quotes in the order of their days. An early quote is in two lanes.
    order = np.argsort(day, kind="stable")
    first, end = np.searchsorted(day[order], spans + np.array([0, 1])).T
    lanes = np.repeat(np.arange(len(spans)), end - first)
    members = order[np.arange(len(lanes)) - np.searchsorted(lanes, lanes) + first[lanes]]

    covariance = np.bincount(lanes, (offset * gap)[members], len(spans))
    variance = np.bincount(lanes, (offset**2)[members], len(spans))
    line = index + (covariance / np.where(variance > 0, variance, np.inf))[lane] * offset
    last_gaps = np.full((len(spans), series.max() + 1), np.nan)
    last_gaps[lanes, series[members]] = gap[members]
    last_gap = index + last_gaps[lane, series]
    return {"flat": index, "line": line, "last_gap": np.where(np.isnan(last_gap), line, last_gap)}


def error_corrected_spreads(quotes: pd.DataFrame, days: pd.DataFrame) -> np.ndarray:
    """Return the model's spreads, each corrected by its error in the week that priced it."""
    corrected = quotes["model"].to_numpy().copy()
    predicted = np.flatnonzero(quotes["is_predicted"])
    groups = quotes.iloc[predicted].groupby(["country", "series"]).indices
    country_days = rows_by_country(days)
    for rows in (predicted[positions] for positions in groups.values()):
        history = days.iloc[country_days[quotes["country"].iloc[rows[0]]]]
        expected = _error_corrected_series(quotes.iloc[rows], history)
        corrected[rows] = np.where(np.isnan(expected), corrected[rows], expected)
    return corrected


def _error_corrected_series(quotes: pd.DataFrame, days: pd.DataFrame) -> np.ndarray:
    first_day = days.index[0]
    series = quotes.set_index("date")[["market", "model"]].reindex(days["date"])
    last_known = np.where(days["out_of_sample"], days["origin_day"] - first_day, -1)
    path = QuotePath.of(series["market"], _SPREAD_SCALE, last_known)
    model = series["model"].to_numpy()
    with_index = path.as_levels(path.last_quote + path.since_anchor(days["spread"].to_numpy()))
    with_model = path.as_levels(path.last_quote + path.since_anchor(model))
    regressors = [
        Regressor(with_index - path.at_anchor(path.levels), 1.0, 0.2),
        Regressor(with_model - with_index, 0.0, 0.3),
        Regressor(path.as_levels(model) - with_index, 0.0, 0.03),
    ]
    expected, _ = error_corrected(path, regressors, series["market"].notna().to_numpy())
    return expected[quotes["day"].to_numpy() - first_day]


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
    years = quotes["years"].to_numpy()
    market = quotes["market"].to_numpy()
    errors = 1e4 * (market - quotes["model"].to_numpy())
    measures = {
        "mean_bp": errors,
        "mean_absolute_bp": abs(errors),
        "share_within_50bp": abs(errors) < 50,
        "share_spread_overpriced": errors > 0,
    }
    for name in (*BASELINES, "carried"):
        measures[f"{name}_bp"] = 1e4 * abs(market - quotes[name].to_numpy())
    parts = []
    for bucket, (shortest, longest) in {**_BUCKETS, "all": (0, np.inf)}.items():
        rows = np.flatnonzero((years >= shortest) & (years < longest))
        count = np.bincount(codes[rows], minlength=len(countries))
        part = pd.DataFrame({"country": countries, "duration": bucket, "count": count})
        for name, measure in measures.items():
            total = np.bincount(codes[rows], measure[rows], len(countries))
            part[name] = total / np.where(count, count, np.nan)
        parts.append(part)
    return pd.concat(parts).sort_index(kind="stable")


def weekly_deviations(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return the deviations by week (Figures 7 and 8). A week is dated by its last quote."""
    errors = 1e4 * (quotes["market"] - quotes["model"])
    measures = {"mean_absolute_bp": errors.abs()}
    for bucket, (shortest, longest) in _BUCKETS.items():
        is_inside = quotes["years"].between(shortest, longest, "left")
        measures[f"{bucket.replace(' ', '_')}_bp"] = errors.abs().where(is_inside)
    measures["share_spread_overpriced"] = errors > 0
    measures["mean_overpricing_bp"] = errors.where(errors > 0)
    codes, countries = quotes["country"].factorize()
    by_quote = pd.DataFrame(measures | {"date": quotes["date"]})
    weeks = by_quote.groupby([codes, week_numbers(quotes["date"])])
    table = weeks["date"].agg(date="max", count="size").join(weeks[list(measures)].mean())
    return table.assign(country=countries[table.index.get_level_values(0)]).reset_index(drop=True)


def rich_and_cheap(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return each country's last quotes, the cheapest first. A spread over the model's is cheap."""
    latest = quotes[quotes["date"] == quotes.groupby("country")["date"].transform("max")]
    market = 1e4 * latest["market"]
    model = 1e4 * latest["model"]
    deviation = market - model
    table = latest[["date", "country", "series"]].assign(
        duration=latest["years"],
        market_bp=market,
        model_bp=model,
        deviation_bp=deviation,
        verdict=np.select([deviation >= 0.5, deviation <= -0.5], ["cheap", "rich"], "fair"),
    )
    return table.iloc[np.lexsort([-deviation.to_numpy(), latest["country"].factorize()[0]])]
