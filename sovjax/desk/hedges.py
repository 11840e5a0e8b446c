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
from sovjax.desk.marks import BENCHMARK_TENOR, Marks
from sovjax.desk.sensitivities import JUMP_PROBABILITIES, Sensitivities
from sovjax.desk.snapshot import Market, Snapshot

FORWARD, ATM_CALL, WING_CALL, CDS = range(4)  # the rows of `hedge_instruments`
HEDGED_WITH = {"credit": [FORWARD, ATM_CALL, WING_CALL], "currency": [FORWARD, CDS]}


def hedging_quotes(names: Collection[str]) -> tuple[Column, Column]:
    """Return the CDS and the straddle whose tenors the hedging instruments have."""
    cds = nearest(columns_of(names, "cds"), BENCHMARK_TENOR)
    return cds, nearest(columns_of(names, "atm"), 1.0)


def hedge_instruments(snapshot: Snapshot, market: Market, marks: Marks) -> pd.DataFrame:
    """Return a forward, two dollar calls and a CDS, of notional 1, or none if any has no mark."""
    is_quoted = all(columns_of(marks.quotes, kind) for kind in ("atm", "cds"))
    if not (is_quoted and market.has_forwards):
        return pd.DataFrame()
    assert market.local is not None
    cds, straddle = hedging_quotes(marks.quotes)
    years = straddle.tenor
    forward = float(market.fx * market.usd.discount(years) / market.local.discount(years))
    deviation = marks.quotes[straddle.name] * straddle.scale * years**0.5
    wing = forward * np.exp(deviation * (deviation / 2 - NormalDist().inv_cdf(0.25)))
    table = pd.DataFrame(
        {
            "kind": ["forward", "call", "call", "cds"],
            "strike": [float(f"{strike:.4g}") for strike in (forward, forward, wing, np.nan)],
            "tenor": [straddle.tenor_label] * 3 + [f"{max(round(4 * cds.tenor), 1) * 3}m"],
            "coupon_bp": [np.nan] * 3 + [100.0],
        }
    )
    return with_maturities(table.assign(notional=1.0, maturity=None), snapshot.date)


def exposures_of(model: Any, sensitivities: Sensitivities) -> np.ndarray:
    """Return independent risks x positions. A column's squares sum to that position's variance."""
    factor_vols = [
        float(getattr(model, f"sigma_{name}")) * float(getattr(model, name)) ** 0.5
        for name in model._factors
    ]
    to_factors = (sensitivities.by_factor * factor_vols).T
    to_spot = sensitivities.by_fx * float(model.v) ** 0.5
    rho = float(model.rho)
    # rho describes the dollar price of the currency, which falls as fx rises.
    to_factors[0] -= rho * to_spot
    intensity = max(float(model.intensity()), 0)
    gains_on_default = sensitivities.after_default.T - sensitivities.value
    to_default = np.sqrt(intensity * JUMP_PROBABILITIES)[:, None] * gains_on_default
    return np.vstack([np.sqrt(1 - rho**2) * to_spot, to_factors, to_default])


def hedge_table(
    country: str, positions: pd.DataFrame, instruments: pd.DataFrame, exposures: np.ndarray
) -> pd.DataFrame:
    """Return what to add to the book. `exposures` has the positions, and then the instruments."""
    of_positions, of_instruments = np.hsplit(exposures, [len(positions)])
    is_credit = positions["kind"].isin(CREDIT).to_numpy()
    parts = []
    for side, is_hedged in {"credit": is_credit, "currency": ~is_credit}.items():
        if not is_hedged.any():
            continue
        used = HEDGED_WITH[side]
        exposure = of_positions[:, is_hedged].sum(axis=1)
        notionals, residual_risk = minimum_variance(of_instruments[:, used], exposure)
        part = instruments.iloc[used][["kind", "maturity", "strike", "coupon_bp"]].assign(
            notional=notionals,
            risk_unhedged=np.linalg.norm(exposure),
            risk_forward_only=minimum_variance(of_instruments[:, [FORWARD]], exposure)[1],
            risk_hedged=residual_risk,
        )
        part.insert(0, "hedge_of", side)
        parts.append(part)
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "country", country)
    return table


def minimum_variance(instruments: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the instruments' notionals that best offset an exposure, and the risk that is left."""
    notionals = np.linalg.lstsq(instruments, -exposure)[0]
    return notionals, float(np.linalg.norm(exposure + instruments @ notionals))
