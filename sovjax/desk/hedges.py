"""The hedge of credit with currency options, and of currency options with CDS.

Each leaves the least variance over the next instant, counting the factors' shocks and a default.
"""

from collections.abc import Collection
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.desk.book import CREDIT, with_maturities
from sovjax.desk.marking import Marks
from sovjax.desk.shocks import BENCHMARK_TENOR
from sovjax.desk.slopes import CHANCES, Slopes
from sovjax.desk.snapshot import Market, Snapshot

# What is hedged, and by which of the `instruments`. The forward comes first.
PLANS = {"credit": [0, 1, 2], "currency": [0, 3]}


def hedging_quotes(names: Collection[str]) -> tuple[Column, Column]:
    """The CDS and the straddle whose tenors the `instruments` have."""
    cds, straddles = (columns_of(names, kind) for kind in ("cds", "atm"))
    return nearest(cds, BENCHMARK_TENOR), nearest(straddles, 1.0)


def instruments(snapshot: Snapshot, market: Market, marks: Marks) -> pd.DataFrame:
    """A forward, two dollar calls and a CDS, each of notional 1. Empty unless all can be priced."""
    straddles, cds = (columns_of(marks.quotes, kind) for kind in ("atm", "cds"))
    if not (straddles and cds and np.isfinite(market.fx)) or market.local is None:
        return pd.DataFrame()
    swap, option = hedging_quotes(marks.quotes)
    forward = float(
        market.fx * market.usd.discount(option.tenor) / market.local.discount(option.tenor)
    )
    deviation = marks.quotes[option.name] * option.scale * option.tenor**0.5
    wing = forward * np.exp(deviation * (deviation / 2 - NormalDist().inv_cdf(0.25)))
    strikes = [float(f"{strike:.4g}") for strike in (forward, forward, wing, np.nan)]
    table = pd.DataFrame({"kind": ["forward", "call", "call", "cds"], "strike": strikes})
    table["tenor"] = [option.tenor_label] * 3 + [f"{max(round(4 * swap.tenor), 1) * 3}m"]
    table = table.assign(coupon_bp=[np.nan] * 3 + [100.0], notional=1.0, maturity=None)
    return with_maturities(table, snapshot.date)


def exposures(model: Any, slopes: Slopes) -> np.ndarray:
    """Independent risks x positions, scaled so that a column's squares sum to its variance."""
    sizes = [
        float(getattr(model, f"sigma_{x}")) * float(getattr(model, x)) ** 0.5
        for x in model._factors
    ]
    shocks, spot, rho = (
        (slopes.by_factor * sizes).T,
        slopes.by_fx * float(model.v) ** 0.5,
        float(model.rho),
    )
    # rho describes the dollar price of the currency, which falls as fx rises.
    shocks[0] -= rho * spot
    intensity = max(float(model.intensity()), 0)
    defaults = np.sqrt(intensity * CHANCES)[:, None] * (slopes.after_default.T - slopes.value)
    return np.vstack([np.sqrt(1 - rho**2) * spot, shocks, defaults])


def best_hedges(
    country: str, positions: pd.DataFrame, tools: pd.DataFrame, risks: np.ndarray
) -> pd.DataFrame:
    """What to add to the book. `risks` has the positions' columns, then the instruments'."""
    held, available = np.hsplit(risks, [len(positions)])
    is_credit, parts = positions["kind"].isin(CREDIT).to_numpy(), []
    for (side, chosen), members in zip(PLANS.items(), (is_credit, ~is_credit), strict=True):
        if members.any():
            exposure = held[:, members].sum(axis=1)
            notionals, left = least_variance(available[:, chosen], exposure)
            parts.append(
                tools.iloc[chosen][["kind", "maturity", "strike", "coupon_bp"]].assign(
                    notional=notionals,
                    risk_unhedged=np.linalg.norm(exposure),
                    risk_forward_only=least_variance(available[:, :1], exposure)[1],
                    risk_hedged=left,
                )
            )
            parts[-1].insert(0, "hedge_of", side)
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "country", country)
    return table


def least_variance(instruments: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, float]:
    notionals = np.linalg.lstsq(instruments, -exposure)[0]
    return notionals, float(np.linalg.norm(exposure + instruments @ notionals))
