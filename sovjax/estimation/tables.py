"""The tables that every model's fit writes."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.calibration.parameters import Parameter
from sovjax.jobs import map_rows
from sovjax.models.tail import with_extrapolated_tail

YEARS = np.arange(1.0, 11)
DEFAULTS = [f"default_{years:g}y" for years in YEARS]  # the columns of their probabilities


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


def by_date_and_series(fitted: pd.DataFrame) -> list[pd.DataFrame]:
    """The reverse of `fitted_quotes`: the market's table and the model's."""
    (day, dates), (column, names) = (fitted[x].factorize(sort=True) for x in ("date", "series"))
    both = np.full((2, len(dates), len(names)), np.nan)
    both[:, day, column] = fitted["market"], fitted["model"]
    return [pd.DataFrame(side, dates, names) for side in both]


def default_curves(model: Any) -> Any:
    """Dates x `YEARS`, from a `model` with its fields by date."""
    return model.default_probability(YEARS[:, None]).T


def levelled_curves(rows: tuple[Any, Any]) -> tuple[Any, Any]:
    """From a model and a horizon by date: its `default_curves` with a tail, and the tail's step."""
    model = with_extrapolated_tail(*rows)
    return default_curves(model), model.tail_step


def batched_default_curves(model: Any, horizon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`levelled_curves` in chunks, so that any number of dates share a program."""
    by_date = jax.tree.map(lambda field: np.broadcast_to(field, len(horizon)), model)
    return map_rows(levelled_curves, (by_date, horizon), size=1024)


def default_table(
    curves: Any, priced: pd.Index, dates: pd.Index, longest: Any = np.inf
) -> pd.DataFrame:
    """For `dates`, from the `default_curves` and the `longest` quote of those that are `priced`."""
    table = pd.DataFrame(np.asarray(curves), priced, DEFAULTS)
    return table.assign(extrapolated_after=longest).reindex(dates).rename_axis("date").reset_index()


def terms_of(values: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A pricing model's recovery and tail. The first release's states have neither."""
    tail = {name: values.get(name, 0.0) for name in ("horizon", "tail_step")}
    return {"recovery": values.get("recovery", settings["recovery"]), **tail}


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
