import numpy as np
import pandas as pd
import pytest

from benchmarks.real_markets import hidden_quotes
from sovjax.fitting.error_correction import QuotePath, Regressor, plain_regression
from sovjax.fitting.nowcast import nowcast
from tests.helpers import approx

HIDDEN = np.arange(900) % 3 == 2


def simulated(elasticity):
    """Return a spread whose log moves with the currency, and as much again by itself."""
    spot, noise = np.random.default_rng(0).normal(size=(2, 900)).cumsum(axis=1) * [[0.01], [0.02]]
    columns = {"fx": np.exp(spot), "cds_5y_bp": 300 * np.exp(elasticity * spot + noise)}
    return pd.DataFrame(columns, pd.date_range("2000-01-05", periods=900, freq="7D", name="date"))


def filled(rows):
    seen = rows.assign(cds_5y_bp=rows["cds_5y_bp"].mask(HIDDEN[: len(rows)]))
    return nowcast(seen, pd.DataFrame({"cds_5y_bp": 250.0}, rows.index), fitted_uses_own_quote=True)


@pytest.mark.parametrize("elasticity", [0.0, 4.0])
def test_it_learns_the_currencys_part_and_its_bands_cover(elasticity):
    rows = simulated(elasticity)
    table, truth = filled(rows), rows["cds_5y_bp"][HIDDEN].to_numpy()
    assert np.log(table["expected"] / truth).std() == approx(0.02, rel=0.15)
    assert 0.85 < (abs(table["expected"] - truth) < 1.645 * table["sd"]).mean() < 0.96


def test_no_value_depends_on_a_later_date():
    rows = simulated(2.0)
    pd.testing.assert_frame_equal(filled(rows[:300]), filled(rows)[:100])


def test_before_the_first_quote_there_is_the_model_and_a_gap_widens_the_band():
    rows = simulated(2.0)[:60]
    rows.iloc[np.r_[:3, 40:60], 1] = np.nan
    table = nowcast(
        rows, pd.DataFrame({"cds_5y_bp": 250.0}, rows.index), fitted_uses_own_quote=True
    )
    assert table["expected"][:3].tolist() == approx([250] * 3) and len(table) == 23
    assert (np.diff((table["sd"] / table["expected"])[3:]) > 0).all()


def test_the_plain_regression_is_least_squares_on_the_past():
    rows = simulated(2.0)[:50]
    path = QuotePath.of(rows["cds_5y_bp"], 1e-3)
    x, y = np.diff(np.log(rows), axis=0).T
    expected = rows["cds_5y_bp"].iloc[-2] * np.exp(x[-1] * (x[:-1] @ y[:-1]) / (x[:-1] @ x[:-1]))
    predicted = plain_regression(path, [Regressor(np.append(np.nan, x), 0, 0)])
    assert predicted[-1] == approx(expected, rel=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_hidden_real_quotes_are_foreseen_better_than_by_the_last(real_panels):
    table = hidden_quotes(pd.read_csv(real_panels / "smiles_monthly.csv", parse_dates=["date"]))
    assert table["ratio"].max() < 1 and np.exp(np.log(table["ratio"]).mean()) < 0.75
    assert table["covered"].between(0.8, 0.97).all()
    assert table["explained_cds"].min() > 0.85 and table["explained_options"].min() > 0.9
