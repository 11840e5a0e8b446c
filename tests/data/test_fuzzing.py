"""Whatever is in a file, the outcome is a table or an `InputError`."""

import copy
import json
import random
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import sovjax as sj
from sovjax.data.bonds import load_bonds
from sovjax.data.cds_quotes import load_cds_quotes
from sovjax.data.cells import as_dates, as_numbers
from sovjax.data.positions import load_positions
from sovjax.data.read import read_table

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
TESTS = Path(__file__).parents[1]
PIECES = [
    *[
        "0",
        "1",
        "9",
        "13",
        "31",
        "99",
        "2020",
        "1994.1",
        "43831",
        "20150114",
        "99999999999999999999",
        "1e999",
        "-",
        "/",
        ".",
        ",",
        ";",
        ":",
        "%",
        "(",
        ")",
        "'",
        "$",
        "e",
        "K",
        "M",
        "Q",
        "T",
    ],
    *(
        "Jan",
        "dez",
        "date",
        "Year",
        "month",
        "Tenor",
        "1M",
        "inf",
        "nan",
        "#N/A",
        "USDBRL",
        "Brazil",
        "2024-03-04",
    ),
    *(" ", "\t", "\n", '"', "\x00", "\u00b2", "\u0663", "\u2212", "\ufeff", "{}", "\\", ""),
]
TERMS = "step_ups,amortisation,issue_date,first_coupon,day_count,calendar"
GIVEN = "2026-07-09: 4,2028-01-09: 20,2020-09-04,2021-07-09,30/360 US,US"
SOVJAX_FILES = [
    (read_table, "date,country,fx,cds_5y_bp\n2024-03-04,Peru,3.7,60\n2024-03-05,Peru,3.8,61\n"),
    (load_positions, f"kind,maturity,notional,coupon_pct,{TERMS}\nbond,2030-07-09,1e6,1,{GIVEN}\n"),
    (load_cds_quotes, "date,country,maturity,coupon_bp,spread_bp\n2024-03-04,Peru,5y,100,60\n"),
    (
        lambda path: load_bonds(path, ["Peru"], end=None, every=None)["Peru"],
        f"date,bond,coupon_pct,maturity,clean_price,{TERMS}\n2024-03-04,A,1,2030-07-09,60,{GIVEN}\n",
    ),
]


def spoilt(text, rng):
    for _ in range(rng.randint(1, 3)):
        rows = [line.split(",") for line in text.split("\n")]
        row = rng.choice(rows)
        place, junk = rng.randrange(len(row)), "".join(rng.choices(PIECES, k=rng.randint(1, 2)))
        match rng.randrange(6):
            case 0:
                rows.insert(rng.randrange(len(rows)), row)
            case 1:
                rows.remove(row)
            case 2:
                del row[place]
            case 3:
                row[place] += junk
            case _:
                row[place] = junk
        text = "\n".join(map(",".join, rows))
    return text


@pytest.mark.parametrize("parse", [as_dates, as_numbers])
def test_cells(parse):
    rng, read = random.Random(0), 0
    for _ in range(250):
        cells = [
            "".join(rng.choices(PIECES, k=rng.randint(1, 5))) for _ in range(rng.randint(1, 2))
        ]
        with suppress(sj.InputError):
            read += len(parse(pd.Series(cells, name="x"))) == len(cells)
    assert read


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 9))]
)
def test_layouts(tmp_path, seed):
    rng, path, read = random.Random(seed), tmp_path / "file.csv", 0
    exports = [
        (lambda x: sj.build_panel(x).panel, case.read_text())
        for case in sorted(TESTS.glob("data/cases/*.csv"))
    ]
    for reader, text in (exports + [(sj.read, text) for _, text in exports] + SOVJAX_FILES * 3) * 4:
        path.write_text(spoilt(text, rng), "utf-8")
        with suppress(sj.InputError):
            read += isinstance(reader(path), pd.DataFrame)
    assert read > 20


@pytest.mark.parametrize("name", ["panel.dta", "stray_far_cell.xlsx", "parquet"])
def test_damaged_bytes(tmp_path, name):
    rng, source = random.Random(0), TESTS / "data" / "cases" / name
    whole = (
        source.read_bytes()
        if source.exists()
        else sj.read(source.with_name("panel.dta")).to_parquet()
    )
    refused = 0
    for _ in range(40):
        content = bytearray(whole)
        content[rng.randrange(len(whole))] = rng.randrange(256)
        (tmp_path / "file").write_bytes(content)
        try:
            sj.read(tmp_path / "file")
        except sj.InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("name", "load"), [("format_1_reserves", sj.load), ("backtest_1", sj.load_backtest)]
)
def test_saved_json(tmp_path, name, load):
    rng, path, refused = random.Random(0), tmp_path / "saved.json", 0
    whole = json.loads((TESTS / "release" / "earlier" / f"{name}.json").read_text())
    texts = ["[" * 100_000, '{"a":' * 100_000, "1" * 10_000]
    for _ in range(100):
        part = document = copy.deepcopy(whole)
        while True:
            key = rng.choice(list(part) if isinstance(part, dict) else range(len(part)))
            if not (part[key] and isinstance(part[key], dict | list)) or rng.random() < 0.2:
                break
            part = part[key]
        part[key] = rng.choice([None, 10**30, -1.5, "x", "", [], [[1], 2], {}, {"a": 1}, True])
        texts.append(json.dumps(document))
    for text in texts:
        path.write_text(text)
        try:
            load(path)
        except sj.InputError:
            refused += 1
    assert refused > 20
