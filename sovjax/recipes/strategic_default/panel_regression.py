"""One regression with a slope for each country, by fixed and by random effects."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sovjax.fitting.inference import newey_west_lags
from sovjax.fitting.statistics import correlation
from sovjax.fitting.tables import ALL

Row = dict[str, Any]


def regress(sample: pd.DataFrame, *, as_published: bool) -> list[tuple[Row, list[Row]]]:
    """Each estimator's statistics and coefficients; none if the regressors are collinear.

    `sample` is indexed by country and date. Its columns are the dependent series, the one with a
    slope for each country, and the controls.
    """
    from linearmodels.panel import PanelOLS, PooledOLS

    sample = sample.set_axis(pd.MultiIndex.from_tuples(sample.index, names=sample.index.names))
    y, measure, controls = sample.iloc[:, 0], sample.iloc[:, 1], sample.iloc[:, 2:]
    own = pd.get_dummies(sample.index.get_level_values(0), dtype=float).set_axis(sample.index)
    terms = [(ALL, "constant"), *((c, measure.name) for c in own), *((ALL, c) for c in controls)]
    design = np.column_stack([np.ones(len(y)), own.mul(measure, axis=0), controls])
    x = pd.DataFrame(design, sample.index).add_prefix("x")
    with_effects = x.join(own.iloc[:, 1:].add_prefix("effect of "))
    if np.linalg.matrix_rank(with_effects.assign(y=y)) <= with_effects.shape[1]:
        return []
    fixed = PanelOLS(y, x, entity_effects=True)
    plain = fixed.fit()
    by_date = plain.resids.groupby(level=1).sum().to_numpy()[:, None]
    lags = int(4 * (len(by_date) / 100) ** (2 / 9)) if as_published else newey_west_lags(by_date)
    driscoll_kraay: Row = {"cov_type": "kernel", "bandwidth": lags}
    results: Row = {"fixed": fixed.fit(**driscoll_kraay)}
    tests = {}
    if own.shape[1] > 1:
        share = 0.0 if as_published else _share_of_means(y - x @ plain.params, plain.s2)
        random = PooledOLS(_less_means(y.to_frame(), share), _less_means(x, share))
        results["random"] = random.fit(**driscoll_kraay)
        effects = np.eye(with_effects.shape[1])[x.shape[1] :]
        no_effects = PooledOLS(y, with_effects).fit(**driscoll_kraay).wald_test(effects)
        tests = _hausman(plain, random.fit()) | {"no_effects_p": no_effects.pval}
    return [
        (
            {"effects": name, "observations": len(y), "lags": lags}
            | _r2(y, x @ found.params)
            | tests,
            [
                {"country": country, "term": term, "estimate": estimate, "std_error": error}
                for (country, term), estimate, error in zip(
                    terms, found.params, found.std_errors, strict=True
                )
            ],
        )
        for name, found in results.items()
    ]


def _share_of_means(residuals: pd.Series, noise: float) -> pd.Series:
    """How much of each country's mean GLS takes out, by Amemiya's variance of the effects.

    The usual estimator, linearmodels' too, needs more countries than slopes.
    """
    by_country = residuals.groupby(level=0)
    variance = max(np.var(by_country.mean(), ddof=1) - np.mean(noise / by_country.size()), 0)
    return 1 - (noise / (by_country.transform("size") * variance + noise)) ** 0.5


def _less_means(table: pd.DataFrame, share: float | pd.Series) -> pd.DataFrame:
    return table - table.groupby(level=0).transform("mean").mul(share, axis=0)


def _r2(y: pd.Series, explained: pd.Series) -> Row:
    """Squared correlations, as the paper's are."""
    pair = pd.concat([y, explained], axis=1)
    views = {
        "within": _less_means(pair, 1),
        "between": pair.groupby(level=0).mean(),
        "overall": pair,
    }
    return {f"r2_{name}": correlation(*view.to_numpy().T) ** 2 for name, view in views.items()}


def _hausman(fixed: Any, random: Any) -> Row:
    """On the slopes, with one error variance for both, so that the statistic is not negative."""
    scale = fixed.std_errors.to_numpy()[1:]
    gap = (fixed.params - random.params).to_numpy()[1:] / scale
    spread = (fixed.cov - random.cov * fixed.s2 / random.s2).to_numpy()[1:, 1:]
    sizes, axes = np.linalg.eigh(spread / np.outer(scale, scale))
    kept = sizes > 1e-9
    statistic = float(np.sum((gap @ axes[:, kept]) ** 2 / sizes[kept]))
    return {"hausman": statistic, "hausman_p": chdtrc(max(kept.sum(), 1), statistic)}
