"""What a panel's CDS and option quotes are taken to mean."""

import datetime
import re

import jax
import numpy as np
import pandas as pd
import pytest
from babel import Locale

import sovjax as sj
from sovjax.data.columns import columns_of
from sovjax.data.market_defaults import market_convention, standard_recovery
from sovjax.fitting.contracts import years_to_run
from sovjax.market.cds import quoted_spread
from sovjax.market.option_quotes import Layout, flags_by_tenor, smiles_of
from sovjax.recipes.cdfx.options import parse_conventions
from tests.helpers import approx, small_panel
from tests.simulated import cds_panel

CHANGING = sj.FXConvention(delta="spot_pa", after=(0.5, sj.FXConvention(atm="forward")))


@pytest.mark.parametrize("hazard", [0.01, 0.6])
def test_the_quick_standard_spread_is_the_isda_models(hazard):
    dates = pd.date_range("2015-01-07", periods=20, freq="37D").to_numpy()
    model = sj.FXBarrier(1.0, 2.5, 0.03, 0.15, hazard=hazard)
    for tenor in ("6m", "5y"):
        years = years_to_run(dates, columns_of([f"cds_{tenor}_bp"]), True)[:, 0]
        exact = sj.StandardCDS(dates, sj.standard_maturity(dates, tenor)).par_spread(model, 0.05)
        assert jax.jit(quoted_spread, static_argnums=3)(model, years, 0.05, True) == approx(
            exact, rel=5e-4
        )


def test_a_fits_tables_level_off_as_its_pricer_does(small_fit):
    last = small_fit.default_probabilities.query("country == 'Brazil'").iloc[-1]
    assert last["fair_10y"] == approx(small_fit.pricer("Brazil").default_probability(10.0))
    assert last["extrapolated_after"] == 5 and "% extrapolated" in small_fit.summary()


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_one_cds_tenor_and_no_prior_keep_the_credit_factor_slow_unless_the_user_frees_it():
    def reach(panel, **options):
        problem, _ = sj.calibration_problem("cdfx", panel, **options)
        return [end.item() for end in problem.bounds["kappa_z"]]

    curve = small_panel().assign(cds_3y_bp=lambda panel: panel["cds_5y_bp"])
    lone = curve.drop(columns=curve.filter(regex="^cds_(?!5y)").columns)
    assert reach(lone, priors="none") == [-0.2, 0.2]
    assert reach(lone, priors="none", bounds={"kappa_z": (0, 3)}) == [0, 3]
    assert reach(curve, priors="none") == reach(lone) == reach(lone, as_published=True) == [-2, 10]


@pytest.mark.parametrize(
    ("country", "column", "option", "recovery", "source"),
    [
        ("Türkiye", None, None, 0.25, "standard for emerging Europe"),
        ("Korea, Rep.", None, None, 0.4, "standard for Asia"),
        ("Ruritania", None, None, 0.4, "region unknown"),
        ("Brazil", 30.0, None, 0.3, "recovery_pct"),
        ("Brazil", 30.0, 0.1, 0.1, "given"),
    ],
)
def test_where_the_recovery_comes_from(country, column, option, recovery, source):
    panel = cds_panel().assign(country=country, **{"recovery_pct": column} if column else {})
    fit = sj.fit("hazard-curve", panel, recovery=option)
    assert fit.pricer().recovery == fit.settings["recovery"] == recovery and source in fit.summary()


def test_a_convention_changes_with_the_tenor():
    years, (_, longer) = np.array([0.5, 1.0]), CHANGING.after
    both = sj.smile_from_quotes(0.2, 0.03, 0.01, years, convention=CHANGING, rate=0.05)
    for n, convention in enumerate([sj.FXConvention(delta="spot_pa"), longer]):
        alone = sj.smile_from_quotes(0.2, 0.03, 0.01, years[n], convention=convention, rate=0.05)
        assert both.log_moneyness[n] == approx(alone.log_moneyness)
    calls = both.log_moneyness[:, 2], years, both.vol[:, 2]
    assert CHANGING.option_delta(*calls, rate=0.05) == approx([0.25] * 2)
    rows = small_panel()
    layout = Layout.of(columns_of(rows.columns, "atm", "rr", "bf"), [CHANGING])
    quotes = {name: rows[name].to_numpy()[:1] for name in rows.filter(like="_pct")}
    usd = sj.Curve([5.0], [[0.03]])
    smiles = smiles_of(layout, quotes, usd, flags_by_tenor(CHANGING, layout.tenors))
    assert smiles.deltas[0, -2:] == approx([0.25 * np.exp(0.03 / 12), 0.25])


def test_the_command_line_names_the_change():
    assert parse_conventions(["spot_pa,after_6m,forward,atm_forward"]) == {"*": CHANGING}
    with pytest.raises(sj.InputError, match="Follow it with rules"):
        parse_conventions(["spot,after_1y"])
    with pytest.raises(sj.InputError, match="Give years and an FXConvention"):
        sj.FXConvention(after="1y")


def test_every_country_has_a_region():
    unassigned = {
        "AC",
        "CP",
        "CQ",
        "DG",
        "EA",
        "EU",
        "EZ",
        "IC",
        "QO",
        "TA",
        "UN",
        "XA",
        "XB",
        "ZZ",
    }
    territories = Locale("en").territories.items()
    names = [name for code, name in territories if code.isalpha() and code not in unassigned]
    assert len(names) >= 249 and [name for name in names if not standard_recovery(name)] == []
    for name in ("Ivory Coast", "UAE", "Abu Dhabi", "Benin", "Uganda"):
        assert standard_recovery(name)[1] == 0.25


@pytest.mark.parametrize(
    ("country", "short", "long"),
    [
        ("Brazil", "forward_pa", "forward_pa"),
        ("Japan", "spot_pa", "forward_pa"),
        ("Italy", "spot", "forward"),
        ("Croatia", "forward_pa", "forward_pa"),  # which did not yet have the euro
    ],
)
def test_each_market_has_its_convention(country, short, long):
    convention = market_convention(country, datetime.date(2020, 1, 1))
    assert convention.delta == short
    assert (convention.after or (1, convention)) == (1, sj.FXConvention(delta=long))


def test_options_are_read_by_their_markets_convention_unless_the_user_or_the_paper_says():
    def is_adjusted(country="Brazil", **options):
        panel = small_panel().assign(country=country)
        problem, _ = sj.calibration_problem("cdfx", panel, **options)
        return problem._data.flags.adjusted.all()

    assert is_adjusted() and is_adjusted(convention=sj.FXConvention(delta="spot_pa"))
    assert not is_adjusted(as_published=True)
    assert not is_adjusted("Ruritania") and not is_adjusted("Ecuador")
    with pytest.warns(sj.DataWarning, match="normally quoted with premium-adjusted"):
        assert not is_adjusted(convention=sj.FXConvention())


def test_the_summary_says_how_options_were_read(small_fit):
    assert small_fit.settings["convention"]["Brazil"]["delta"] == "forward_pa"
    assert re.search(r"premium-adjusted +yes +yes", small_fit.summary())
