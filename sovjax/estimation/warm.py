"""Start a search from an earlier fit's estimates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.calibration.problem import clear_of_bounds
from sovjax.estimation.solving import Posed


class Warm(NamedTuple):
    estimates: pd.DataFrame  # a row a lane: country, date, any tenor, and a column a parameter
    alone: bool  # whether they replace the usual starts


def last_estimates(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """`Warm.estimates` for each country's last lane, from the tables that every fit has."""
    values = tables["parameters"].pivot(index="country", columns="parameter", values="estimate")
    return values.join(tables["states"].groupby("country")["date"].max()).reset_index()


def warmed(posed: Posed, warm: Warm) -> Posed:
    """A lane takes the estimates of the one that ended on its date. The last takes the latest."""
    problem, lanes = posed.problem, posed.lanes
    series = [key for key in ("country", "tenor") if key in lanes and key in warm.estimates]
    earlier = warm.estimates.sort_values("date").astype({"date": lanes["date"].dtype})
    same = lanes[[*series, "date"]].merge(earlier, "left", on=[*series, "date"])
    latest = lanes[series].merge(earlier.drop_duplicates(series, keep="last"), "left", on=series)
    is_last = ~lanes.duplicated(series, keep="last").to_numpy()[:, None]
    same_values, latest_values = (
        each.reindex(columns=problem._likelihood.names).to_numpy(float) for each in (same, latest)
    )
    values = np.where(is_last & np.isnan(same_values), latest_values, same_values)
    matched = ~np.isnan(values[:, None]).all(axis=-1, keepdims=True)
    usual = problem._starts
    first = clear_of_bounds(
        np.where(np.isnan(values), usual[:, 0], values)[:, None], problem._space
    )
    ahead = np.concatenate([first, usual * np.nan if warm.alone else usual], axis=1)
    starts = np.where(matched, ahead, np.concatenate([usual, first * np.nan], axis=1))
    tried = ~np.isnan(starts).all(axis=(0, 2))
    return posed._replace(problem=replace(problem, _starts=starts[:, tried]))
