"""The gap between a position's marked and fair value, as a signal of rich or cheap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of, nearest
from sovjax.data.positions import OPTIONS
from sovjax.desk.book import CREDIT
from sovjax.desk.marking import Marks
from sovjax.desk.snapshot import Snapshot
from sovjax.estimation.gaps import Gap

_ROUNDING = 1e-6  # of the notional


def rich_or_cheap(
    snapshot: Snapshot,
    marks: Marks,
    gaps: Mapping[str, Gap],
    table: pd.DataFrame,
    moved: np.ndarray,
    bonds: Mapping[int, tuple[str, float]],
) -> dict[str, Any]:
    """Columns for the `table` of prices. A position's value has `moved` by the quotes' usual gaps.

    `bonds` has the name and duration of each that is quoted itself.
    The half-life is that of the nearest quote. What has no history has no signal.
    """
    years = (table["maturity"] - snapshot.date).dt.days.to_numpy() / 365
    quoted = dict.fromkeys(CREDIT, marks.credit) | dict.fromkeys(
        OPTIONS, columns_of(marks.quotes, "atm")
    )
    usual, half_life = np.full((2, len(table)), np.nan)
    for n, (kind, t) in enumerate(zip(table["kind"], years, strict=True)):
        if own := [c._replace(tenor=c.tenor or t) for c in quoted.get(kind, ()) if c.name in gaps]:
            half_life[n] = gaps[nearest(own, t).name].half_life_days
            usual[n] = moved[n] + 0 * half_life[n]
    for n, (name, duration) in bonds.items():
        if name in gaps:
            usual[n] = gaps[name].usual / 1e4 * duration * abs(table["marked_value"].iloc[n])
            half_life[n] = gaps[name].half_life_days
    gap_in_value, notional = (
        (table["marked_value"] - table["value"]).to_numpy(),
        table["notional"].to_numpy(),
    )
    dear, least = gap_in_value * np.sign(notional), np.maximum(usual, _ROUNDING * abs(notional))
    signal = np.select([dear > least, dear < -least, usual >= 0], ["rich", "cheap", "fair"], "")
    return {"gap": gap_in_value, "usual_gap": usual, "half_life_days": half_life, "signal": signal}
