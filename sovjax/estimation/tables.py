"""The tables that every model's fit writes."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.calibration.parameters import Parameter
from sovjax.jobs import map_rows

YEARS = np.arange(1.0, 11)


def fitted_table(quotes: pd.DataFrame) -> pd.DataFrame:
    """From spreads in decimals to the panel's units."""
    table = quotes[["date", "series", "market", "model"]].sort_values(
        "date", kind="stable", ignore_index=True
    )
    market, model = (1e4 * table[side].to_numpy() for side in ("market", "model"))
    return pd.DataFrame(
        {
            "date": table["date"],
            "series": table["series"],
            "market": market.round(9),
            "model": model,
        }
    )


def fitted_quotes(market: pd.DataFrame, modelled: pd.DataFrame) -> pd.DataFrame:
    """From two tables of dates x series, in the panel's units."""
    cells = pd.MultiIndex.from_product([market.index, market.columns], names=["date", "series"])
    both = {"market": market, "model": modelled[market.columns]}
    table = pd.DataFrame({name: each.to_numpy().ravel() for name, each in both.items()}, cells)
    return table.dropna(subset="market").reset_index()


def default_curves(model: Any) -> Any:
    """Dates x `YEARS`, from a `model` with its fields by date."""
    return model.default_probability(YEARS[:, None]).T


def batched_default_curves(model: Any, dates: int) -> np.ndarray:
    """`default_curves` in chunks, so that any number of dates share a program."""
    by_date = jax.tree.map(lambda field: np.broadcast_to(field, dates), model)
    return map_rows(default_curves, by_date, size=1024)


def default_table(curves: Any, priced: pd.Index, dates: pd.Index) -> pd.DataFrame:
    """For `dates`, from the `default_curves` of those that are `priced`."""
    table = pd.DataFrame(np.asarray(curves), priced, [f"default_{t:g}y" for t in YEARS])
    return table.reindex(dates).rename_axis("date").reset_index()


def estimate_row(
    limits: Parameter, estimate: float, error: float, converged: bool
) -> dict[str, Any]:
    """A row of `parameters`, with the status that the estimate has earned."""
    on_bound = any(abs(estimate - bound) <= 1e-9 * abs(bound) for bound in limits[1:3])
    tests = {
        "fixed": limits.lower == limits.upper,
        "not converged": not converged,
        "at bound": on_bound,
        "not identified": not error < np.hypot(estimate, limits.scale),
    }
    status = next((status for status, applies in tests.items() if applies), "ok")
    std_error = error if status == "ok" else np.nan
    return {
        "parameter": limits.name,
        "estimate": estimate,
        "std_error": std_error,
        "status": status,
    }
