"""The tables of curves that are fitted to bonds."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import expit

from sovjax.data.dated import warn_by_country, warn_on_dates
from sovjax.fitting import tables
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.likelihood import Outputs
from sovjax.fitting.marked_history import default_intervals
from sovjax.fitting.statistics import pricing_errors, rms_by
from sovjax.market.bonds import CashFlows
from sovjax.market.curves import Curve
from sovjax.notices import CREDIT_MARKET
from sovjax.priors.sinh_normal import NINETY
from sovjax.recipes.hazard_curve.bonds.checks import named_prices
from sovjax.recipes.hazard_curve.bonds.inputs import cells_of
from sovjax.recipes.hazard_curve.bonds.likelihood import PRICE
from sovjax.recipes.hazard_curve.bonds.prior import logit

_NOTABLE = 1.0  # deviations from the other bonds' curve, beyond which a bond is rich or cheap
_WILD = 15.0  # likewise, beyond which its price is in doubt
_NO_NOWCAST: Any = {"date": "M8[s]", "country": str, "series": str, "expected": float, "sd": float}


def tabulate(solved: SolvedBatch) -> Tables:
    """Return the tables of a fit whose lanes are each country's dates."""
    batch = solved.batch
    outputs = solved.outputs()
    countries = list(solved.inputs.values())
    cells = cells_of(countries)
    quotes = pd.concat([x.quotes.table.assign(country=x.country) for x in countries])
    quotes = quotes.reset_index(drop=True).assign(
        lane=cells[0],
        model_price=outputs.fitted[PRICE][cells],
        **{
            name: outputs.extras[name][cells] for name in ("price_from_others", "score_from_others")
        },
    )
    prices = quotes[["model_price", "price_from_others"]].groupby(quotes["country"])
    quotes[["spreads", "spread_from_others"]] = np.concatenate(
        [x.quotes.map(_z_spreads, prices.get_group(x.country).to_numpy()) for x in countries]
    )
    _warn_of_misfits(solved, quotes)
    fitted = quotes[["date", "country", "series"]].assign(
        market=(1e4 * quotes["market"]).round(9), model=1e4 * quotes["spreads"]
    )
    states = batch.by_date(_states(solved, outputs))
    return {
        "parameters": _parameters(states.groupby("country", sort=False).tail(1), solved),
        "diagnostics": _diagnostics(solved, states, fitted),
        "fitted": fitted,
        "states": states,
        "default_probabilities": _defaults(batch, outputs, quotes.groupby("lane")["term"].min()),
        "errors": pricing_errors(fitted),
        "nowcast": pd.DataFrame(columns=list(_NO_NOWCAST)).astype(_NO_NOWCAST),
        "rich_cheap": _rich_cheap(quotes),
    }


def _z_spreads(flows: CashFlows, usd: Curve, prices: Array) -> Array:
    """Return the spreads of `prices`, which are bonds x any number, per 100 of face."""
    return jax.vmap(lambda price: flows.z_spread(price / 100, usd).value, 1, 1)(prices)


def _states(solved: SolvedBatch, outputs: Outputs) -> dict[str, Any]:
    problem = solved.batch.problem
    states = problem._named(solved.estimate.values)
    recovery = states["recovery"]
    is_estimated = problem._data.estimates_recovery
    # The interval is symmetric in the logit, so it stays between 0 and 1.
    width = NINETY * outputs.extras["recovery_sd"] / np.maximum(recovery * (1 - recovery), 1e-9)
    return states | {
        "recovery_q05": np.where(is_estimated, expit(logit(recovery) - width), recovery),
        "recovery_q95": np.where(is_estimated, expit(logit(recovery) + width), recovery),
        "recovery_estimated": is_estimated.astype(float),
    }


def _defaults(batch: Batch, outputs: Outputs, shortest: pd.Series) -> pd.DataFrame:
    intervals = default_intervals(
        outputs.default_probabilities[:, 0], outputs.extras["log_hazard_sd"]
    )
    table = tables.default_table(batch, outputs.default_probabilities)
    return table.assign(extrapolated_before=shortest.to_numpy(), **intervals)


def _parameters(last: pd.DataFrame, solved: SolvedBatch) -> pd.DataFrame:
    """Return the values of each country's last date."""
    names = list(solved.batch.problem._likelihood.names)
    table = last.melt(
        ["country", "recovery_estimated"], names, "parameter", "estimate", ignore_index=False
    )
    table = table.sort_index(kind="stable")
    is_held = (table["parameter"] == "recovery") & (table.pop("recovery_estimated") == 0)
    status = np.where(is_held, "fixed", "fitted")
    return table.assign(std_error=np.nan, status=status).reset_index(drop=True)


def _diagnostics(solved: SolvedBatch, states: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    estimate = solved.estimate
    lanes = states.assign(converged=solved.converged, log_likelihood=estimate.log_likelihood)
    by_lane = lanes.groupby("country", sort=False)
    last = by_lane.last()
    held_at = pd.Series(
        {country: inputs.recovery_from for country, inputs in solved.inputs.items()}
    )
    columns = {
        "dates": by_lane.size(),
        "quotes": fitted.groupby("country").size(),
        "log_likelihood": last["log_likelihood"],
        "recovery": last["recovery"],
        "recovery_from": held_at.mask(last["recovery_estimated"] > 0, "the bonds' prices"),
        "rests_on": "bond prices",
        "share_converged": by_lane["converged"].mean(),
        "rms_bp": rms_by(fitted["market"] - fitted["model"], fitted["country"]),
    }
    return pd.DataFrame(columns, last.index).reset_index()


def _rich_cheap(quotes: pd.DataFrame) -> pd.DataFrame:
    """Set each bond against the curve of the others, on the dates that have any others."""
    quotes = quotes[quotes["lane"].duplicated(keep=False)]
    score = quotes["score_from_others"]
    columns = {
        "date": quotes["date"],
        "country": quotes["country"],
        "bond": quotes["series"],
        "maturity": quotes["maturity"],
        "price": quotes["quote"],
        "fair_price": quotes["price_from_others"],
        "gap_bp": 1e4 * (quotes["market"] - quotes["spread_from_others"]),
        "signal": np.select([score > _NOTABLE, score < -_NOTABLE], ["rich", "cheap"], "fair"),
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def _warn_of_misfits(solved: SolvedBatch, quotes: pd.DataFrame) -> None:
    warn_by_country(
        "curve_not_converged",
        solved.batch.lanes[~solved.converged],
        "the search for the curve did not converge",
        "Do not rely on it there, and check the bonds' prices and terms",
        market=CREDIT_MARKET,
    )
    for country, wild in quotes[quotes["score_from_others"].abs() > _WILD].groupby("country"):
        warn_on_dates(
            "bond_off_the_curve",
            str(country),
            wild["date"],
            "a price is far from the curve of the other bonds",
            f"The curve all but ignores {named_prices(wild)}. Check the price, the terms and the "
            "currency",
            market=CREDIT_MARKET,
        )
