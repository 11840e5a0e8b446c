import numpy as np
import pytest

import sovjax as sj
from sovjax.estimation.cdfx.quotes import read_quotes
from tests.helpers import small_panel


@pytest.mark.parametrize(
    ("dropped", "message"),
    [
        (["cds_1y_bp", "cds_5y_bp"], "needs a column cds_<tenor>_bp"),
        (["atm_1m_pct", "atm_1y_pct"], "needs a column atm_<tenor>_pct"),
        (["atm_1y_pct"], "needs the column atm_1y_pct"),
    ],
)
def test_a_missing_column_is_named(dropped, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit("cdfx", small_panel().drop(columns=dropped))


def test_a_wing_with_no_vol_left_is_refused():
    panel = small_panel()
    panel.loc[9, "rr25_1m_pct"] = 140
    with pytest.raises(sj.InputError, match=r"row 9: rr25_1m_pct is 140.* zero or less"):
        sj.fit("cdfx", panel, keep="rr25_1m_pct")


def test_wings_without_their_straddle_are_left_out_aloud():
    panel = small_panel()
    panel.loc[2, "atm_1m_pct"] = np.nan
    with pytest.warns(sj.DataWarning, match="on 1 dates, the first 2002-01-16"):
        assert not read_quotes("Brazil", panel).has("rr25_1m_pct")[2]


def test_missing_rates_are_filled_aloud():
    panel = small_panel().assign(usd_1y_pct=1.0)
    panel.loc[1, "usd_1y_pct"] = np.nan
    panel.loc[3, ["usd_1y_pct", "usd_5y_pct"]] = np.nan
    with pytest.warns(sj.DataWarning, match="1 dates have no dollar rate, the first 2002-01-23"):
        curves = read_quotes("Brazil", panel).curves
    np.testing.assert_allclose(curves.zero_rate(1.0)[:4], [0.01, 0.03, 0.01, 0.01])
    with pytest.warns(sj.DataWarning, match="nothing is discounted"):
        assert np.all(read_quotes("Brazil", panel.filter(regex="^(?!usd)")).curves.discount(5) == 1)
