"""The page on adding a model, run as a user would run it."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import sovjax as sj
from tests.helpers import approx
from tests.new_model import blocks, cir_module, source
from tests.simulated import CIR_TRUTH, cir_panel

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The names that the page's last block leaves, and its `folder`."""
    names = {**vars(cir_module()), "folder": tmp_path_factory.mktemp("cir")}
    with pytest.MonkeyPatch.context() as patch, jax.numpy_dtype_promotion("standard"):
        patch.chdir(names["folder"])
        cir_panel().to_csv("cds.csv", index=False)
        book = {"kind": ["cds"], "maturity": "4y", "notional": 1e7, "coupon_bp": 100}
        pd.DataFrame(book).to_csv("book.csv", index=False)
        exec(blocks()[3], names)
    return names


def test_it_is_under_a_hundred_lines():
    assert len(source().splitlines()) < 100


def test_an_option_reaches_the_likelihood():
    names = dict(vars(cir_module()))
    exec(blocks()[4], names)
    problem, _ = sj.calibration_problem(names["TemperedSpec"](), cir_panel(), power=0.5)
    assert problem._likelihood.power == 0.5


def test_its_formula_solves_the_riccati_equations():
    def derivatives(_, loadings):
        _, b = loadings
        return [0.006 * b, 1 + 0.1 * b - 0.2**2 * b**2 / 2]

    a, b = solve_ivp(derivatives, (0, 7), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    model = cir_module().CIR(0.03, 0.006, -0.1, 0.2, 0.4)
    assert model.survival(7.0) == approx(np.exp(-a - b * 0.03), rel=1e-8)


def test_the_fit_and_the_posterior_find_the_truth(page):
    truth = pd.Series(CIR_TRUTH)
    posterior = page["posterior"].parameters.set_index("parameter")
    estimates = page["fit"].parameters.set_index("parameter")["estimate"]
    # Sandwich errors are themselves noisy on forty dates, so the posterior's deviation judges both.
    for estimated in (estimates, posterior["mean"]):
        assert np.all(np.abs(estimated - truth) < 3 * posterior["sd"])
    assert posterior["r_hat"].max() < 1.05


def test_the_book_is_priced_between_the_quotes(page):
    last = cir_panel().iloc[-1]
    assert last["cds_3y_bp"] < page["prices"]["marked_quote"][0] < last["cds_5y_bp"]
    by_quote = page["risk"].quotes.set_index("quote")["change"]
    assert by_quote["cds_3y_bp"] > 0 and by_quote["cds_5y_bp"] > 0
    intervals = page["posterior"].price(page["folder"] / "book.csv").iloc[0]
    assert intervals["quote_q05"] < page["prices"]["quote"][0] < intervals["quote_q95"]


def test_the_backtest_predicts_hidden_quotes_better_than_the_rules(page):
    scores = page["backtest"].scores.query("series == 'cds_1y_bp'")
    assert len(scores) and (scores["rms"] < scores["baseline_rms"]).any()


def test_a_saved_result_opens_only_with_its_spec(page):
    pd.testing.assert_frame_equal(page["reopened"].states, page["fit"].states)
    assert "Fit of cir" in (page["folder"] / "results" / "report.html").read_text("utf-8")
    with pytest.raises(sj.InputError, match="model="):
        sj.load(page["folder"] / "results")
