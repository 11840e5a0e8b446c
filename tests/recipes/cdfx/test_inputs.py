import numpy as np
import pytest

import sovjax as sj
from sovjax.market.curves import Curve
from tests.helpers import small_panel


def dollar_curves(panel):
    data = sj.calibration_problem("cdfx", panel)[0]._lane(0)._data
    return Curve(data.curve_times, data.forwards)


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
        problem, _ = sj.calibration_problem("cdfx", panel)
    assert np.isnan(problem.quotes["rr25_1m_pct"][0, :4]).tolist() == [False, False, True, False]


def test_missing_rates_are_filled_aloud():
    panel = small_panel().assign(usd_1y_pct=1.0)
    panel.loc[1, "usd_1y_pct"] = np.nan
    panel.loc[3, ["usd_1y_pct", "usd_5y_pct"]] = np.nan
    with pytest.warns(sj.DataWarning, match="1 dates have no dollar rate, the first 2002-01-23"):
        curves = dollar_curves(panel)
    np.testing.assert_allclose(curves.zero_rate(1.0)[:4], [0.01, 0.03, 0.01, 0.01])
    with pytest.warns(sj.DataWarning, match="nothing is discounted"):
        assert np.all(dollar_curves(panel.filter(regex="^(?!usd)")).discount(5) == 1)
