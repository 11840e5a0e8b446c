"""What a debt office asks of the model: the premium, the best mix, reserves to hold, hedges."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.fitting.batch import Tables
from sovjax.models.reserve_option import ReserveOption
from sovjax.numerics.status import Status
from sovjax.runner.rows import map_rows

FIELDS = ["reserves", "debt", "floating_share", "rate_vol", "rate_loading", "domestic_vol"]
_PAPER_PATHS, _PATHS = 1_000, 100_000
_TERMS, _SHARES = 30, 21
_DATES_AT_ONCE = 16


def simulated_premia(states: pd.DataFrame, *, as_published: bool) -> dict[str, np.ndarray]:
    """Return the premium by simulation and its error, for rows with `FIELDS` and a `term`."""
    simulate = partial(_simulate, paths=_PAPER_PATHS if as_published else _PATHS)
    premium, error = map_rows(simulate, states[[*FIELDS, "term"]].to_numpy(), size=_DATES_AT_ONCE)
    return {"simulated_premium_bp": 1e4 * premium, "simulated_error_bp": 1e4 * error}


def _simulate(rows: Array, paths: int) -> tuple[Array, Array]:
    *fields, term = rows.T
    model = ReserveOption(*fields)
    simulated = model.simulate_value(term, jax.random.key(0), paths=paths)
    premium = -jax.numpy.log(simulated.value / model.debt) / term
    return premium, simulated.std_error / simulated.value / term


def advice(state: pd.DataFrame, options: Any) -> Tables:
    """The `surface`, `best_mix` and `reserve_needs` tables of a date; empty if there is none."""
    tables = {
        "surface": ["term", "floating_share", "premium_bp"],
        "best_mix": ["term", "floating_share", "premium_bp", "saving_bp"],
        "reserve_needs": ["goal", "rate_bp", "reserves", "premium_bp", "status"],
    }
    if state.empty:
        return {name: pd.DataFrame(columns=["date", *each]) for name, each in tables.items()}
    model, term = ReserveOption(*state[FIELDS].to_numpy()[0]), state["term"].iloc[0]
    limits = options.terms, options.floating
    terms, shares = map(np.linspace, *np.transpose(limits), (_TERMS, _SHARES))
    premia = np.asarray(replace(model, floating_share=shares).spread(terms[:, None]))
    surface = pd.DataFrame(premia * 1e4, pd.Index(terms), pd.Index(shares)).stack().reset_index()
    best = np.array(model.best_mix(tuple(limits[0]), tuple(limits[1])))
    rows: dict[str, Any] = {
        "surface": surface.drop_duplicates().to_numpy(),
        "best_mix": [[*best[:2], 1e4 * best[2], 1e4 * float(model.spread(term) - best[2])]],
        "reserve_needs": [
            _need(goal, rate, solve(rate, term), model, term)
            for goal, solve, rates in [
                ("target premium", model.reserves_for, options.target_premium),
                ("break even", model.break_even_reserves, options.reserve_cost),
            ]
            for rate in rates
        ],
    }
    return {
        name: pd.DataFrame(rows[name], columns=columns).assign(date=state["date"].iloc[0])
        for name, columns in tables.items()
    }


def _need(goal: str, rate: float, found: Any, model: ReserveOption, term: float) -> list[Any]:
    status, reserves = Status(int(found.status)), np.float64(found.value)
    solved = status == Status.OK
    premium = float(replace(model, reserves=reserves).spread(term)) if solved else np.nan
    return [goal, 1e4 * rate, reserves, 1e4 * premium, status.name.lower().replace("_", " ")]
