"""The hedge of credit with currency options, and of currency options with CDS.

Each leaves the least variance over the next instant, counting the factors' shocks and a default.
"""

from collections.abc import Collection
from statistics import NormalDist

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.desk.batching import CaseTable
from sovjax.desk.book import CREDIT, with_maturities
from sovjax.desk.marks import BENCHMARK_TENOR, Marks
from sovjax.desk.sensitivities import JUMP_PROBABILITIES, Sensitivities
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.fitting.rates import discounts

FORWARD, ATM_CALL, WING_CALL, CDS = range(4)  # the rows of `hedge_instruments`
HEDGED_WITH = {"credit": [FORWARD, ATM_CALL, WING_CALL], "currency": [FORWARD, CDS]}
_LABELS = ["country", "hedge_of", "kind", "maturity", "strike", "coupon_bp"]
_FIGURES = ("notional", "risk_unhedged", "risk_forward_only", "risk_hedged")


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
    forward = (market.fx * discounts(market.usd, years) / discounts(market.local, years)).item()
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


def exposures_of(sensitivities: Sensitivities) -> np.ndarray:
    """Return cases x independent risks x positions. A column's squares sum to its variance."""
    assert sensitivities.dynamics is not None
    fx_vol, factor_vols, rho, intensity = sensitivities.dynamics
    to_factors = (sensitivities.by_factor * factor_vols[:, None]).mT
    to_spot = sensitivities.by_fx * fx_vol[:, None]
    # rho describes the dollar price of the currency, which falls as fx rises.
    to_factors[:, 0] -= rho[:, None] * to_spot
    to_rest_of_spot = np.sqrt(1 - rho**2)[:, None] * to_spot
    gains_on_default = sensitivities.after_default.mT - sensitivities.value[:, None]
    to_default = np.sqrt(np.outer(intensity, JUMP_PROBABILITIES))[..., None] * gains_on_default
    return np.concatenate([to_rest_of_spot[:, None], to_factors, to_default], axis=1)


def hedges_of(
    country: str, positions: pd.DataFrame, instruments: pd.DataFrame, exposures: np.ndarray
) -> CaseTable:
    """Return what to add to the book. `exposures` has the positions, and then the instruments."""
    of_positions, of_instruments = np.split(exposures, [len(positions)], axis=-1)
    is_credit = positions["kind"].isin(CREDIT).to_numpy()
    labels = []
    sides = []
    for side, is_hedged in {"credit": is_credit, "currency": ~is_credit}.items():
        if not is_hedged.any():
            continue
        used = HEDGED_WITH[side]
        exposure = of_positions[..., is_hedged].sum(axis=-1)
        notionals, hedged = minimum_variance(of_instruments[..., used], exposure)
        unhedged = np.linalg.norm(exposure, axis=-1, keepdims=True)
        forward_only = minimum_variance(of_instruments[..., [FORWARD]], exposure)[1]
        sides.append(np.broadcast_arrays(notionals, unhedged, forward_only, hedged))
        labels.append(instruments.iloc[used].assign(country=country, hedge_of=side)[_LABELS])
    figures = dict(zip(_FIGURES, np.concatenate(sides, axis=-1), strict=True))
    return CaseTable(pd.concat(labels, ignore_index=True), figures)


def minimum_variance(
    instruments: np.ndarray, exposure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return by case the notionals that best offset an exposure, and a column of the risk left."""
    notionals = -np.linalg.pinv(instruments) @ exposure[..., None]
    return notionals[..., 0], np.linalg.norm(exposure[..., None] + instruments @ notionals, axis=-2)
