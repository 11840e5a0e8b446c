import dataclasses
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.data import write
from sovjax.results import saved
from tests.fitting.flat_hazard import FlatSpec, flat_panel
from tests.helpers import approx
from tests.simulated import cds_panel

# Fits of simulated quotes, as each format version wrote them. Never regenerate one.
RELEASED = sorted(Path(__file__).parents[1].glob("release/earlier/format_*.json"))


@pytest.mark.parametrize("longest_list", [9, 100_000])
def test_a_fit_comes_back_whole(small_fit, tmp_path, monkeypatch, longest_list):
    monkeypatch.setattr(saved, "_LONGEST_LIST", longest_list)
    monkeypatch.setattr(saved, "_NUMBERS_AT_ONCE", 6)
    odd = small_fit.tables["derived"].assign(value=[np.inf, -np.inf, np.nan, 0.1, 0] * 2)
    fit = dataclasses.replace(small_fit, tables=small_fit.tables | {"derived": odd})
    fit.save(tmp_path, report=False)
    assert ("base64" in (tmp_path / "fit.json").read_text()) == (longest_list == 9)
    loaded = sj.load(tmp_path)
    for name, value in vars(fit).items():
        if name not in ("tables", "panel"):
            assert getattr(loaded, name) == value
    for name, table in (fit.tables | {"": fit.panel}).items():
        pd.testing.assert_frame_equal(
            loaded.tables.get(name, loaded.panel), table, check_exact=True
        )
    assert loaded.summary() == fit.summary()


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_every_released_format_opens(path, tmp_path):
    fit, raw = sj.load(path), json.loads(path.read_text())
    assert set(raw["tables"]) <= set(fit.tables)
    assert fit.parameters["estimate"].tolist() == raw["tables"]["parameters"]["estimate"]["values"]
    last = fit.default_probabilities["default_5y"].iloc[-1]
    assert fit.pricer().default_probability(5.0) == approx(last, rel=1e-9)
    assert "(simulated)" in fit.summary()
    fit.save(tmp_path, report=False)
    assert sj.load(tmp_path).summary() == fit.summary()


def test_a_name_like_a_formula_stays_text(small_fit, tmp_path):
    renamed = {name: table.replace("Brazil", "=1+1") for name, table in small_fit.tables.items()}
    dataclasses.replace(small_fit, tables=renamed).save(tmp_path, report=False)
    for path in set(tmp_path.glob("*.csv")) - {tmp_path / "nowcast.csv"}:  # no cell is empty
        assert set(pd.read_csv(path)["country"]) == {"Mexico", "'=1+1"}
    assert "=1+1" in set(sj.load(tmp_path).parameters["country"])


@pytest.mark.parametrize("name", ["fit.json", "states.csv"])
def test_a_file_of_the_same_name_that_is_not_ours_is_kept(small_fit, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(sj.InputError, match=f"{name} is not part of a saved fit"):
        small_fit.save(tmp_path, report=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "not a whole sovjax fit"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"values"', '"v"', 1), "is damaged"),
        (lambda text: text.replace('"states"', '"s"', 1), "is damaged"),
    ],
)
def test_a_file_that_cannot_be_loaded_says_why(tmp_path, damage, message):
    (tmp_path / "fit.json").write_text(damage(RELEASED[0].read_text()))
    with pytest.raises(sj.InputError, match=message):
        sj.load(tmp_path)


def test_a_long_table_is_written_in_pieces_that_join_up(monkeypatch):
    monkeypatch.setattr(write, "_CELLS_AT_ONCE", 4)
    table = pd.DataFrame({"name": ["a", "=1", None, "d", "e"], "x": [1.0, 2, 3, np.nan, 0.1]})
    assert write.csv_text(table) == "name,x\na,1.0\n'=1,2.0\n,3.0\nd,\ne,0.1\n"
    assert write.csv_text(table[:0]) == "name,x\n"
    assert b"".join(write.json_pieces(table["name"])) == b'["a","=1",null,"d","e"]'
    assert b"".join(write.json_pieces(table["x"])) == b"[1.0,2.0,3.0,null,0.1]"


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_what_people_send_to_others_names_no_folder(tmp_path):
    (folder := tmp_path / "secret client").mkdir()
    panel = cds_panel()
    panel[:4].assign(note="x").to_csv(folder / "cds.csv", index=False)
    panel.assign(country=["Other"] + ["Simulia"] * 5).to_csv(folder / "later.csv", index=False)
    first = sj.fit("hazard-curve", [folder / "cds.csv", panel[:1]])
    first.save(folder / "first")
    fit = sj.fit("hazard-curve", folder / "cds.csv", start=folder / "first")
    fit = fit.update(folder / "later.csv")
    assert any(text.startswith("later.csv: ") for text in fit.warnings)
    for result in (first, fit):
        result.save(tmp_path / "out")
        assert not any(
            b"secret" in path.read_bytes() for path in (tmp_path / "out").glob("*.[cj]*")
        )
        assert "secret client" not in (tmp_path / "out" / "report.html").read_text()


def test_an_earlier_releases_fit_loses_its_folders_when_opened(tmp_path):
    document = json.loads(RELEASED[0].read_text())
    document["settings"]["source"] = r"C:\Users\ana\panel.csv"
    (tmp_path / "fit.json").write_text(json.dumps(document))
    assert sj.load(tmp_path).settings["source"] == "panel.csv"


@pytest.mark.parametrize("name", ["unheard-of", "planted", "planted:Spec", "planted.Spec"])
@pytest.mark.parametrize(
    ("load", "file"),
    [
        (sj.load, "format_1_reserves.json"),
        (sj.load_posterior, "posterior_2.json"),
        (sj.load_backtest, "backtest_1.json"),
    ],
)
def test_a_model_that_a_file_names_is_never_imported(tmp_path, monkeypatch, name, load, file):
    (tmp_path / "planted.py").write_text("class Spec: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(RELEASED[0].with_name(file).read_text()) | {"model": name}
    (tmp_path / file).write_text(json.dumps(document))
    with pytest.raises(sj.InputError, match=f"the model '{name}', which is not installed"):
        load(tmp_path / file)
    assert "planted" not in sys.modules


def test_a_users_own_model_opens_only_with_its_spec(tmp_path):
    fit = sj.fit(FlatSpec(), flat_panel())
    fit.save(tmp_path, report=False)
    with pytest.raises(sj.InputError, match="model= and its ModelSpec"):
        sj.load(tmp_path)
    loaded = sj.load(tmp_path, model=FlatSpec())
    assert loaded.pricer().hazard == fit.parameters["estimate"].item()
    assert loaded.summary() == fit.summary()
