"""The paper's panel regressions of market spreads (equations 30 and 31, Tables 1, 2 and 4)."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sovjax.fitting.batch import Tables
from sovjax.fitting.inference import newey_west_lags
from sovjax.fitting.statistics import correlation
from sovjax.fitting.tables import ALL
from sovjax.notices import warn

Row = dict[str, Any]

_CONTROLS = {"a": [], "b": ["treasury", "stock_vol"], "c": ["treasury", "stock_vol", "vix"]}
_MEASURES = ("model_spread", "distance_to_default")
_FORMS = ("levels", "differences")
_FEWEST_ROWS = 30  # of a country
_REGRESSION_COLUMNS = [
    *("country", "analysis", "measure", "form", "effects", "observations", "lags"),
    *("r2_within", "r2_between", "r2_overall", "hausman", "hausman_p", "no_effects_p"),
]
_COEFFICIENT_COLUMNS = ["country", "analysis", "effects", "term", "estimate", "std_error"]


class PanelRegression(NamedTuple):
    """One estimator's rows of the tables `regressions` and `coefficients`."""

    statistics: Row
    coefficients: list[Row]


def pooled_regressions(tables: Tables, *, as_published: bool) -> Tables:
    """Return the `correlations`, `regressions` and `coefficients` of all countries together."""
    keys = ["country", "date"]
    parts = (tables[name].set_index(keys) for name in ("states", "regressors", "fitted"))
    data = pd.concat(parts, axis=1).sort_index()
    data = data.assign(spread=data["market"] / 1e4, model_spread=data["model_spread_bp"] / 1e4)
    statistics = []
    coefficients = []
    skipped = []
    for number, (measure, form) in enumerate(product(_MEASURES, _FORMS), start=1):
        for letter, controls in _CONTROLS.items():
            key = {"analysis": f"{number}{letter}", "measure": measure, "form": form}
            sample = _sample(data[["spread", measure, *controls]], form)
            regressions = [] if sample.empty else regress(sample, as_published=as_published)
            if not regressions:
                skipped.append(key["analysis"])
            for regression in regressions:
                row = {"country": ALL} | key | regression.statistics
                statistics.append(row)
                coefficients += [row | coefficient for coefficient in regression.coefficients]
    if skipped and data["spread"].notna().any():
        warn(
            "regressions_left_out",
            f"The regressions {', '.join(skipped)} are left out. Each needs {_FEWEST_ROWS} dates "
            "of series that move; b needs a dollar rate and 250 returns, and c also vix_pct.",
        )
    correlations = data[["spread", "revenue", *_CONTROLS["c"]]].corr().reset_index(names="series")
    correlations.insert(0, "country", ALL)
    return {
        "correlations": correlations,
        "regressions": pd.DataFrame(statistics, columns=_REGRESSION_COLUMNS),
        "coefficients": pd.DataFrame(coefficients, columns=_COEFFICIENT_COLUMNS),
    }


def regress(sample: pd.DataFrame, *, as_published: bool) -> list[PanelRegression]:
    """Return the regression by fixed effects and, with several countries, by random effects.

    `sample` is indexed by country and date. Its columns are the dependent series, the one with a
    slope for each country, and the controls. If those are collinear, the result is empty.
    """
    from linearmodels.panel import PanelOLS, PooledOLS  # slow to load

    sample = sample.set_axis(pd.MultiIndex.from_tuples(sample.index, names=sample.index.names))
    y = sample.iloc[:, 0]
    measure = sample.iloc[:, 1]
    controls = sample.iloc[:, 2:]
    dummies = pd.get_dummies(sample.index.get_level_values(0), dtype=float).set_axis(sample.index)
    terms = [
        (ALL, "constant"),
        *((country, measure.name) for country in dummies),
        *((ALL, control) for control in controls),
    ]
    design = np.column_stack([np.ones(len(y)), dummies.mul(measure, axis=0), controls])
    x = pd.DataFrame(design, sample.index).add_prefix("x")
    with_effects = x.join(dummies.iloc[:, 1:].add_prefix("effect of "))
    if np.linalg.matrix_rank(with_effects.assign(y=y)) <= with_effects.shape[1]:
        return []
    fixed = PanelOLS(y, x, entity_effects=True)
    unadjusted = fixed.fit()
    by_date = unadjusted.resids.groupby(level=1).sum().to_numpy()[:, None]
    lags = int(4 * (len(by_date) / 100) ** (2 / 9)) if as_published else newey_west_lags(by_date)
    driscoll_kraay: Row = {"cov_type": "kernel", "bandwidth": lags}
    fits: Row = {"fixed": fixed.fit(**driscoll_kraay)}
    tests = {}
    if dummies.shape[1] > 1:
        share = 0.0 if as_published else _gls_share(y - x @ unadjusted.params, unadjusted.s2)
        random = PooledOLS(_demeaned(y.to_frame(), share), _demeaned(x, share))
        fits["random"] = random.fit(**driscoll_kraay)
        effects = np.eye(with_effects.shape[1])[x.shape[1] :]
        no_effects = PooledOLS(y, with_effects).fit(**driscoll_kraay).wald_test(effects)
        tests = _hausman(unadjusted, random.fit()) | {"no_effects_p": no_effects.pval}
    regressions = []
    for name, fit in fits.items():
        statistics = {"effects": name, "observations": len(y), "lags": lags}
        coefficients = [
            {"country": country, "term": term, "estimate": estimate, "std_error": error}
            for (country, term), estimate, error in zip(
                terms, fit.params, fit.std_errors, strict=True
            )
        ]
        regressions.append(
            PanelRegression(statistics | _r2(y, x @ fit.params) | tests, coefficients)
        )
    return regressions


def _sample(data: pd.DataFrame, form: str) -> pd.DataFrame:
    """Return the spread and its regressors, either all as changes or else in levels.

    In levels, spreads are in logs and the regressors are those of the date before.
    """
    if form == "differences":
        rows = data.dropna().groupby("country").diff()
    else:
        spreads = data.filter(like="spread")
        rows = data.assign(**spreads.where(spreads > 0).apply(np.log))
        rows = rows[["spread"]].join(rows.drop(columns="spread").groupby("country").shift())
    rows = rows.replace([np.inf, -np.inf], np.nan).dropna()
    return rows[rows.groupby("country")["spread"].transform("size") >= _FEWEST_ROWS]


def _gls_share(residuals: pd.Series, noise_variance: float) -> pd.Series:
    """Return the share of each country's mean that GLS takes out, by Amemiya's estimator.

    The usual estimator, which linearmodels has, needs more countries than slopes.
    """
    by_country = residuals.groupby(level=0)
    noise_in_means = np.mean(noise_variance / by_country.size())
    effect_variance = max(np.var(by_country.mean(), ddof=1) - noise_in_means, 0)
    total_variance = by_country.transform("size") * effect_variance + noise_variance
    return 1 - (noise_variance / total_variance) ** 0.5


def _demeaned(table: pd.DataFrame, share: float | pd.Series) -> pd.DataFrame:
    """Take this share of each country's mean out of its rows."""
    return table - table.groupby(level=0).transform("mean").mul(share, axis=0)


def _r2(y: pd.Series, explained: pd.Series) -> Row:
    """Return the three R-squareds as squared correlations, which the paper's are."""
    pair = pd.concat([y, explained], axis=1)
    views = {"within": _demeaned(pair, 1), "between": pair.groupby(level=0).mean(), "overall": pair}
    return {f"r2_{name}": correlation(*view.to_numpy().T) ** 2 for name, view in views.items()}


def _hausman(fixed: Any, random: Any) -> Row:
    """Return Hausman's test of the slopes. One error variance for both keeps it positive."""
    scale = fixed.std_errors.to_numpy()[1:]
    difference = (fixed.params - random.params).to_numpy()[1:] / scale
    covariance = (fixed.cov - random.cov * fixed.s2 / random.s2).to_numpy()[1:, 1:]
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    is_positive = variances > 1e-9
    statistic = float(np.sum((difference @ axes[:, is_positive]) ** 2 / variances[is_positive]))
    return {"hausman": statistic, "hausman_p": chdtrc(max(is_positive.sum(), 1), statistic)}
