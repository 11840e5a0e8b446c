"""Build one country's `CountryPrior` from the market's priors and the levels of its quotes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.fitting.parameters import Parameter
from sovjax.fitting.persistence import FEWEST_DATES, independent_share
from sovjax.priors.cds_curve import PIVOT, steepness_given
from sovjax.priors.market import MarketPriors, NormalPrior, falls_of, log_jump_of
from sovjax.priors.sinh_normal import SinhNormal
from sovjax.priors.vol_curve import VolHistory
from sovjax.recipes.cdfx.options import CDFXOptions
from sovjax.recipes.cdfx.prior import CountryPrior, NormalTerm, ShapePrior

_TYPICAL_DATES = 32
_ABOUT_A_YEAR = 0.7  # the least tenor of an option that shows the one-year vol
_SHORT_CDS = 1.5  # quotes up to this tenor, and from the next, show a curve's steepness
_LONG_CDS = 3.0
_LONG_HISTORY = 15.0  # years, about those from which the long-run priors were estimated
_LINEAR = 100.0  # a scale at which a `SinhNormal` of the jump is a plain normal


def applied_priors(quotes: pd.DataFrame, priors: MarketPriors) -> MarketPriors:
    """Return the `priors` less those that a country's `quotes` outweigh or have no use for."""
    cds = [column.tenor for column in _well_quoted(quotes, "cds")]
    vols = [column.tenor for column in _well_quoted(quotes, "atm")]
    unused = {
        "cds_curve": not cds or (cds[0] <= _SHORT_CDS and cds[-1] >= _LONG_CDS),
        "vol_curve": not vols or vols[-1] >= _ABOUT_A_YEAR,
        "devaluation": not vols,
        "long_run_intensity": not cds,
        "long_run_variance": not vols,
    }
    return priors._replace(**{name: None for name, is_unused in unused.items() if is_unused})


def with_devaluation_prior(parameter: Parameter, options: CDFXOptions) -> Parameter:
    """Give the mean jump a prior that approximates the devaluation's. Leave any other as it is."""
    fall = options.market_priors and options.market_priors.devaluation
    if parameter.name != "jump_mean" or not fall:
        return parameter
    low, high = -np.log1p(-falls_of(fall))
    return parameter._replace(prior=SinhNormal.between(low, high, _LINEAR))


def country_prior(
    quotes: pd.DataFrame,
    recovery: np.ndarray,
    parameters: Sequence[Parameter],
    options: CDFXOptions,
) -> CountryPrior | None:
    """Return the prior for these `quotes` and `recovery` by date, or None if the fit has none."""
    if options.market_priors is None:
        return None
    market = applied_priors(quotes, options.market_priors)
    straddles = _well_quoted(quotes, "atm")
    cds = _well_quoted(quotes, "cds")
    # The vol curve's prior starts from the longest option. The shortest shows today's variance.
    option = straddles[-1 if market.vol_curve else 0] if straddles else None
    contract = nearest(cds, PIVOT) if cds else None
    levels = _levels(quotes, option, contract, recovery)
    # Evenly spaced in the order of their stress, the dates span both calm and crisis.
    ranked = levels.iloc[np.argsort(levels.rank().sum(axis="columns").to_numpy(), kind="stable")]
    shares = (np.arange(_TYPICAL_DATES) + 0.5) / _TYPICAL_DATES
    typical = ranked.iloc[(len(ranked) * shares).astype(int)]
    years = (levels.index[-1] - levels.index[0]).days / 365

    def shape_prior(mean: Any, sd: Any, memory: Any) -> ShapePrior:
        ones = np.ones(_TYPICAL_DATES)
        return ShapePrior(mean * ones, sd * ones, np.maximum(years / np.array(memory), 1))

    cds_curve = vol_curve = shape_prior(0, 1, 1)._replace(observations=np.zeros(2))
    if shape := market.cds_curve:
        spreads = quotes.loc[typical.index, [column.name for column in cds]].to_numpy() / 1e4
        steepness = steepness_given(shape, np.array([column.tenor for column in cds]), spreads)
        sd = np.sqrt(steepness.short_sd**2 + shape.noise**2 * np.log(PIVOT))
        cds_curve = shape_prior(steepness.short, sd, shape.memory)
    elasticity = 1.0
    if (rule := market.vol_curve) and option:
        share = rule.share(option.tenor)
        history = VolHistory.of(levels["vol"].to_numpy(), years)
        elasticity = 1 - share * rule.reversion / history.log_sd
        at_its_mean = rule.long_vol(option.tenor, history.mean, history)
        # An error matters in vol points, so a date counts by its vol, as in the estimation.
        sd = share * rule.sd * history.mean / typical["vol"].to_numpy()
        vol_curve = shape_prior(np.log(at_its_mean / history.mean**elasticity), sd, rule.memory)

    by_name = _parameter_priors(parameters, options.priors)
    any_prior = SinhNormal(0.0, 1.0, 1.0)
    is_jump_free = any(p.name == "jump_mean" and p.is_free for p in parameters)
    fall = market.devaluation if is_jump_free else None
    # The mean of a short history says less about the long run.
    widening = np.sqrt(_LONG_HISTORY / np.clip(years, 1, _LONG_HISTORY))
    weight = options.weight or (1.0 if options.persistent_errors else likelihood_weight(quotes))
    return CountryPrior(
        vols=typical["vol"].to_numpy(),
        vol_tenor=np.asarray(option.tenor if option else 1 / 12),
        hazards=typical["hazard"].to_numpy(),
        cds_tenor=np.asarray(contract.tenor if contract else PIVOT),
        cds_curve=cds_curve,
        vol_curve=vol_curve,
        vol_elasticity=np.asarray(elasticity),
        devaluation=_normal(fall),
        jump_mean=_normal(None if fall is None else log_jump_of(fall)),
        long_run_intensity=_normal(market.long_run_intensity, widening),
        long_run_variance=_normal(market.long_run_variance, widening),
        parameters=SinhNormal(*np.array([by_name.get(p.name, any_prior) for p in parameters]).T),
        has_prior=np.array([p.name in by_name for p in parameters]),
        weight=np.asarray(weight),
    )


def likelihood_weight(quotes: pd.DataFrame) -> float:
    """Return the share of a country's `quotes`, by date and series, that is independent evidence.

    Two factors drive every quote. So what a series does beyond a quadratic in one vol and one
    spread is its pricing error, under any parameters.
    """
    table = quotes.loc[:, quotes.count() >= FEWEST_DATES]
    levels = [column.name for column in columns_of(table.columns, "atm", "cds")]
    table = table.assign(**{name: np.log(table[name]) for name in levels})
    # The most quoted vol and spread stand in for the factors. A lone market supplies both.
    by_count = list(table.count().sort_values(ascending=False, kind="stable").index)
    fullest = [
        next((name for name in by_count if name.startswith(kind)), None) for kind in ("atm", "cds")
    ]
    factors = list(dict.fromkeys(filter(None, [*fullest, *by_count])))[:2]
    errors = {
        name: _residuals(table[name], table[factors]) for name in table if name not in factors
    }
    return independent_share(pd.DataFrame(errors), table.index)


def _residuals(series: pd.Series, factors: pd.DataFrame) -> pd.Series:
    """Return the standardised residuals of a quadratic regression."""
    is_known = series.notna() & factors.notna().all(axis="columns")
    if is_known.sum() < FEWEST_DATES:
        return series[:0]
    x = (factors[is_known] - factors[is_known].mean()).to_numpy()
    terms = np.column_stack([np.ones(len(x)), x, x**2, x.prod(axis=1)])
    residuals = series[is_known] - terms @ np.linalg.lstsq(terms, series[is_known])[0]
    return residuals / residuals.std() if residuals.std() > 1e-9 else series[:0]


def _parameter_priors(parameters: Sequence[Parameter], given: Any) -> dict[str, SinhNormal]:
    """Return the fit's prior of each parameter that is free and has one.

    A fit's options hold each range as a list. A sampler takes the user's priors itself.
    """
    return {
        p.name: p._replace(prior=given.get(p.name, p.prior)).prior_distribution()
        for p in parameters
        if p.is_free and isinstance(given.get(p.name, []), list)
    }


def _well_quoted(quotes: pd.DataFrame, kind: str) -> list[Column]:
    """Return the series of a kind that have enough dates to be relied on, or else the fullest."""
    columns = columns_of(quotes.columns, kind)
    counts = quotes[[column.name for column in columns]].count()
    return [column for column in columns if counts[column.name] >= min(FEWEST_DATES, counts.max())]


def _levels(
    quotes: pd.DataFrame, option: Column | None, contract: Column | None, recovery: np.ndarray
) -> pd.DataFrame:
    """Return the vol and the hazard by date. Either market stands in for one that is not fitted."""
    if contract is None:
        assert option is not None
        vol = quotes[option.name].dropna() / 100
        return pd.DataFrame({"vol": vol, "hazard": vol**2})
    hazard = quotes[contract.name] / 1e4 / (1 - recovery)
    vol = (hazard / 4) ** 0.5 if option is None else quotes[option.name] / 100
    levels = pd.DataFrame({"vol": vol, "hazard": hazard})
    return levels.dropna() if len(levels.dropna()) else levels.fillna(levels.median())


def _normal(prior: NormalPrior | None, widening: float = 1.0) -> NormalTerm:
    if prior is None:
        return NormalTerm(np.float64(0), np.float64(0))
    return NormalTerm(np.float64(prior.mean), np.float64(widening * prior.sd) ** -2)
