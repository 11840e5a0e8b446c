from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import sovjax as sj
from benchmarks.standard_cds import as_quantlib, our_upfronts, quantlib_upfronts
from tests.helpers import approx, central_differences, paper_model


@pytest.mark.parametrize(
    ("roll", "rule"),
    [("quarterly", ql.DateGeneration.CDS), ("semiannual", ql.DateGeneration.CDS2015)],
)
@pytest.mark.parametrize("tenor", ["3m", "6m", "9m", "5y"])
def test_maturities_match_quantlib_on_every_day(roll, rule, tenor):
    days = np.arange("2015-09-01", "2017-04-01", dtype="M8[D]")
    theirs = [ql.cdsMaturity(as_quantlib(day), ql.Period(tenor), rule).to_date() for day in days]
    assert sj.standard_maturity(days, tenor, roll=roll).tolist() == theirs


def test_the_default_roll_is_that_of_the_day():
    maturities = sj.standard_maturity(["2015-06-22", "2016-06-22"], "5y")
    assert maturities.astype(str).tolist() == ["2020-09-20", "2021-06-20"]


def test_accrual_around_a_saturday_twentieth():
    # 20 June 2009 was a Saturday, so that period ran from 20 March to Monday 22 June.
    days = ["2009-03-19", "2009-03-20", "2009-06-18", "2009-06-19", "2009-06-22"]
    assert 360 * sj.StandardCDS(days, "2014-06-20").accrued == approx([0, 1, 91, 92, 1])


@pytest.mark.parametrize("traded", ["2009-05-21", "2009-06-19", "2016-09-20", "2020-02-28"])
def test_upfronts_match_quantlibs_isda_engine(traded):
    traded = np.datetime64(traded)
    maturities = [sj.standard_maturity(traded, tenor)[()] for tenor in ("6m", "3y", "5y")]
    # At a weekend maturity QuantLib departs from ISDA's own figures, which cover that case.
    maturities = [day for day in maturities if np.is_busday(day)]
    cases = list(product(maturities, (0.001, 0.03, 0.4), (0.01, 0.05), (0.25, 0.4)))
    ours = our_upfronts(traded, *map(np.array, zip(*cases, strict=True)))
    np.testing.assert_allclose(ours, quantlib_upfronts(traded, cases), atol=1e-8)


def test_upfronts_rise_with_the_spread_and_convert_back():
    contract = sj.StandardCDS("2024-03-05", "2029-06-20")
    spreads = np.r_[0, np.sort(10 ** np.random.default_rng(0).uniform(-4, 0.3, 40))]
    upfronts, status = contract.upfront(spreads, 0.01, 0.04)
    assert not status.any() and np.all(np.diff(upfronts) > 0) and upfronts[-1] < 0.6
    assert contract.quoted_spread(upfronts, 0.01, 0.04).value == approx(spreads, abs=1e-9)
    _, status = contract.quoted_spread(np.resize([-0.2, 0.7, np.nan], 41), 0.01, 0.04)
    assert status[:3].tolist() == [
        sj.Status[n] for n in ("NEGATIVE_HAZARD", "TOO_WIDE", "INVALID_INPUT")
    ]


def test_a_large_batch_gives_what_small_ones_do():
    contracts = sj.StandardCDS("2024-03-05", ["2024-06-20", "2029-06-20", "2054-06-20"])
    spreads = np.r_[0, 10 ** np.linspace(-5, 1, 199)][:, None]
    whole = contracts.upfront(spreads, 0.01, 0.04).value
    halves = [contracts.upfront(half, 0.01, 0.04).value for half in np.split(spreads, 2)]
    np.testing.assert_allclose(whole, np.vstack(halves), atol=1e-11, rtol=0, equal_nan=False)


@pytest.mark.parametrize("count", [1, 200])
def test_gradients(count):
    contract = sj.StandardCDS("2024-03-05", ["2029-06-20"] * count)

    def function(x):
        return contract.upfront(*x).value[0]

    point = np.array([0.03, 0.01, 0.04, 0.4])
    expected = central_differences(function, point)
    np.testing.assert_allclose(jax.jit(jax.grad(function))(point), expected, rtol=1e-6)


def test_a_models_par_spread_is_near_its_continuous_one():
    contract, model = sj.StandardCDS("2024-03-05", "2029-06-20"), paper_model("Mexico")
    years = (pd.Timestamp("2029-06-20") - pd.Timestamp("2024-03-05")).days / 365
    # The premium accrues on 360 days a year, and is paid an eighth of a year late.
    expected = sj.cds_spread(model, years, 0.04) * 360 / 365 * (1 + 0.04 / 8)
    assert contract.par_spread(model, 0.04) == approx(expected, rel=1e-3)
    at_par = contract.value(model, contract.par_spread(model, 0.04), 0.04)
    assert at_par == approx(-expected * contract.accrued, rel=1e-3)


def test_impossible_dates_are_refused():
    with pytest.raises(sj.InputError, match="Give a later maturity"):
        sj.StandardCDS("2024-03-05", "2020-06-20")
    with pytest.raises(sj.InputError, match="whole quarters"):
        sj.standard_maturity("2024-03-05", "4m")
