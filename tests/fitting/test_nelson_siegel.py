import numpy as np

from sovjax.fitting.backtest.nelson_siegel import DECAYS, left_out_spreads


def loadings(years, decay):
    x = years / decay
    return np.column_stack([x**0, (1 - np.exp(-x)) / x, (1 - np.exp(-x)) / x - np.exp(-x)])


def test_each_bond_is_predicted_as_by_a_loop_of_least_squares():
    rng = np.random.default_rng(0)
    terms_by_count = {2: 1, 3: 1, 4: 2, 9: 2, 10: 3, 25: 3}
    dates = rng.permutation(np.repeat(np.arange(6), list(terms_by_count)))
    years = rng.uniform(1, 30, len(dates))
    spreads = 200 + 60 * np.log(years) + rng.normal(0, 10, len(dates))
    expected = []
    for n, date in enumerate(dates):
        others = (dates == date) & (np.arange(len(dates)) != n)
        fits = []
        for decay in DECAYS:
            design = loadings(years, decay)[:, : terms_by_count[others.sum() + 1]]
            curve = design @ np.linalg.lstsq(design[others], spreads[others])[0]
            fits.append((np.sum((curve - spreads)[others] ** 2), curve[n]))
        expected.append(min(fits)[1])
    np.testing.assert_allclose(left_out_spreads(years, spreads, dates), expected, atol=0.01)


def test_a_lone_bond_has_no_prediction_and_bonds_of_one_maturity_have_their_mean():
    spreads = np.array([500.0, 100, 200, 300, 400])
    predicted = left_out_spreads(np.full(5, 7.0), spreads, np.array([0, 1, 1, 1, 1]))
    np.testing.assert_allclose(predicted, [np.nan, 300, 800 / 3, 700 / 3, 200], atol=1e-3)
