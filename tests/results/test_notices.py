"""Warnings are records, which a result keeps."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.notices import capture_notices, emit, recording, warn
from tests.release.surface import RELEASES
from tests.simulated import cds_panel


@pytest.fixture(scope="module")
def fit():
    panel = pd.concat([cds_panel(), cds_panel().assign(country="Peru", usd_5y_pct=np.nan)])
    panel.iloc[2, panel.columns.get_loc("usd_5y_pct")] = np.nan
    with warnings.catch_warnings(action="ignore"):
        return sj.fit("hazard-curve", panel)


def test_a_fit_records_what_the_warning_filters_hide(fit):
    assert [(notice.country, notice.code, notice.dates) for notice in fit.notices] == [
        ("Simulia", "dollar_rate_gaps", ("2019-01-04",)),
        ("Peru", "no_dollar_rate", ()),
    ]
    assert fit.warnings == tuple(notice.text for notice in fit.notices)
    assert fit.warnings[1].startswith("Peru: there is no dollar rate")


def test_notices_are_saved_and_loaded_as_records(fit, tmp_path):
    fit.save(tmp_path, report=False)
    assert sj.load(tmp_path).notices == fit.notices
    assert json.loads((tmp_path / "fit.json").read_text())["warnings"] == list(fit.warnings)


def test_a_result_can_be_made_from_either_warnings_or_notices(fit):
    assert replace(fit, warnings=fit.warnings[1:]).notices == fit.notices[1:]
    assert replace(fit, notices=fit.notices[1:]).warnings == fit.warnings[1:]
    names = ("model", "settings", "versions", "tables", "panel", "failures", "warnings")
    fields = {name: getattr(fit, name) for name in names}
    assert sj.Fit(**fields).notices == tuple(sj.Notice(x.country, "", x.text) for x in fit.notices)


def test_an_earlier_releases_warnings_become_notices_with_no_code(tmp_path):
    document = json.loads((RELEASES[-1] / "hazard-curve.json").read_text())
    (country,) = set(document["panel"]["country"]["values"])
    document["warnings"] = [f"{country}: something is odd.", "The file is odd."]
    (tmp_path / "fit.json").write_text(json.dumps(document))
    assert sj.load(tmp_path).notices == (
        sj.Notice(country, "", document["warnings"][0]),
        sj.Notice("", "", document["warnings"][1]),
    )


def test_a_withheld_notice_is_given_only_when_it_is_emitted():
    with recording() as recorded:
        with capture_notices() as withheld:
            warn("slow", "it is slow.", sj.ConvergenceWarning, country="Peru", series="fx")
        assert recorded == []
        with pytest.warns(sj.ConvergenceWarning, match="^Peru: it is slow") as given:
            emit(withheld)
    assert [(notice.code, notice.series) for notice in recorded] == [("slow", "fx")]
    assert given[0].filename == __file__
