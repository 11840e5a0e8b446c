"""One country's results, as tables."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.estimation import statistics
from sovjax.estimation.cdfx.design import Shape
from sovjax.estimation.cdfx.model_quotes import model_quotes
from sovjax.estimation.cdfx.parameters import NAMES, pricer
from sovjax.estimation.cdfx.quotes import Quotes
from sovjax.estimation.maximum import Maximum
from sovjax.estimation.procedure import COMMON_TABLES, Request, Sections, Tables
from sovjax.estimation.tables import YEARS, default_curves, default_table
from sovjax.models.cdfx import CDFX
from sovjax.numerics.unscented import Filtered, smooth

TABLES = (*COMMON_TABLES, "statistics", "correlations", "derived", "loadings")
_KINDS = {"cds": "cds", "rr": "risk reversal", "bf": "butterfly"}


class Solved(NamedTuple):
    quotes: Quotes
    best: Maximum
    estimates: pd.DataFrame
    filtered: Filtered  # with its padding
    nodes: int
    quadrature_error: float  # root mean square, in deviations of the noise


def tabulate(solved: Solved, shape: Shape, request: Request) -> Tables:
    """The tables in `TABLES`, without their `country` column."""
    quotes, dates = solved.quotes, solved.quotes.rows.index
    values = dict(zip(NAMES, solved.estimates["estimate"], strict=True))
    # The padding stays in the model, so that countries share compiled programs here too.
    v, z = solved.filtered.updated.mean.T
    model = pricer(values, v, z, request.recovery)
    market = quotes.rows.join(quotes.wing_vols)
    modelled = model_quotes(model, quotes, shape, as_published=request.as_published)
    kinds = {column.name: _KINDS.get(column.kind) for column in columns_of(market.columns)}
    errors = statistics.pricing_errors(market, modelled)
    errors.insert(1, "kind", [kinds.get(name) or "option" for name in errors["series"]])
    cds = [column.name for column in quotes.cds]
    options = [name for name in quotes.rows.columns if name not in cds]
    defaults = np.asarray(default_curves(model))[: len(dates)]
    constant, (on_v, on_z) = jax.tree.map(np.asarray, model.spread_loadings(YEARS))
    return {
        "parameters": solved.estimates,
        "diagnostics": _diagnostics(solved, errors),
        "fitted": _fitted(quotes.rows, modelled),
        "states": _states(solved, values["beta"]),
        "default_probabilities": default_table(defaults, dates, dates),
        "errors": errors,
        "statistics": statistics.describe(quotes.rows),
        "correlations": statistics.correlations(quotes.rows, options, cds),
        "derived": _derived(pricer(values, v[-1], z[-1], request.recovery), values),
        "loadings": pd.DataFrame({"years": YEARS, "constant": constant, "v": on_v, "z": on_z}),
    }


def describe(tables: Tables) -> Sections:
    search = tables["diagnostics"].iloc[0]
    return {
        "": {
            "Dates": str(search["dates"]),
            "Converged": "yes" if search["converged"] else "NO",
            "Starts that agreed": f"{search['starts_agreed']} of {search['starts']}",
            "Log likelihood": f"{search['log_likelihood']:.1f}",
        },
        "Explained, in sample": {
            kind: f"{search[f'explained_{kind}']:.3f}".replace("nan", "n/a")
            for kind in ("options", "cds")
        },
    }


def _diagnostics(solved: Solved, errors: pd.DataFrame) -> pd.DataFrame:
    explained = errors.groupby("kind")["explained_variation"].mean()
    row = {
        "dates": len(solved.quotes.rows),
        "quotes": int(solved.quotes.rows.count().sum()),
        "converged": solved.best.peak.converged,
        "starts": solved.best.starts,
        "starts_agreed": solved.best.agreed,
        "log_likelihood": solved.filtered.log_likelihood[: len(solved.quotes.rows)].sum(),
        "explained_options": explained["option"],
        "explained_cds": explained["cds"],
        "nodes": solved.nodes,
        "quadrature_error": solved.quadrature_error,
    }
    return pd.DataFrame([row])


def _fitted(market: pd.DataFrame, modelled: pd.DataFrame) -> pd.DataFrame:
    cells = pd.MultiIndex.from_product([market.index, market.columns], names=["date", "series"])
    both = {"market": market, "model": modelled[market.columns]}
    table = pd.DataFrame({name: each.to_numpy().ravel() for name, each in both.items()}, cells)
    return table.dropna(subset="market").reset_index()


def _states(solved: Solved, beta: float) -> pd.DataFrame:
    dates = solved.quotes.rows.index
    filtered = jax.tree.map(lambda field: field[: len(dates)], solved.filtered)
    columns: dict[str, np.ndarray] = {}
    for suffix, (mean, covariance) in {"": filtered.updated, "_smoothed": smooth(filtered)}.items():
        v, z = np.maximum(np.asarray(mean), 0).T
        v_sd, z_sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)).T
        columns |= {f"v{suffix}": v, f"z{suffix}": z, f"intensity{suffix}": beta * v + z}
        columns |= {f"v{suffix}_sd": v_sd, f"z{suffix}_sd": z_sd}
    return pd.DataFrame(columns, dates).reset_index()


def _derived(model: CDFX, values: dict[str, float]) -> pd.DataFrame:
    quantities = _risk_premia(model, values["kappa_v_physical"], values["kappa_z_physical"])
    names = ("gamma_v", "gamma_z", "long_run_intensity", "long_run_intensity_physical")
    return pd.DataFrame({"quantity": names, "value": list(map(float, quantities))})


@jax.jit
def _risk_premia(model: CDFX, *physical: float) -> tuple[jax.Array, ...]:
    long_run = model.long_run_intensity(), model.long_run_intensity(*physical)
    return *model.market_prices_of_risk(*physical), *long_run
