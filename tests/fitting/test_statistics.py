import numpy as np
import pandas as pd
from scipy import stats

from sovjax.fitting.statistics import correlations, describe, pricing_errors
from tests.helpers import approx

RNG = np.random.default_rng(0)
SERIES = pd.DataFrame({"a": RNG.gamma(2, size=50), "b": RNG.normal(size=50).cumsum(), "flat": 1.0})
SERIES.loc[[3, 20], "a"] = np.nan
A, B = SERIES.dropna()[["a", "b"]].to_numpy().T


def test_moments_skip_the_gaps():
    row = describe(SERIES).iloc[0].tolist()
    shape = [stats.skew(A, bias=False), stats.kurtosis(A, bias=False)]
    assert row[1:] == approx(
        [48, A.mean(), A.std(ddof=1), stats.pearsonr(A[1:], A[:-1])[0], *shape]
    )


def test_errors_are_market_less_model():
    quotes = SERIES.melt(var_name="series", value_name="market").dropna()
    fitted = quotes.assign(country="Simulia", model=0.5 * quotes["market"] - 1)
    table = pricing_errors(fitted).set_index("series")
    assert table.loc["a", ["mean", "explained_variation"]].tolist() == approx(
        [A.mean() / 2 + 1, 0.75]
    )
    assert np.isnan(table.loc["flat", "explained_variation"])


def test_correlations_of_levels_and_differences():
    table = correlations(SERIES, ["a", "flat"], ["b"])[["levels", "differences"]]
    expected = [stats.pearsonr(A, B)[0], stats.pearsonr(np.diff(A), np.diff(B))[0]]
    assert table.iloc[0].tolist() == approx(expected)
    assert table.iloc[1].isna().all()
