import datetime
import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.data.files.limits import LIMITS
from sovjax.notices import recording

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
WALK = pd.Series(
    5 * np.exp(0.01 * np.random.default_rng(0).normal(size=80).cumsum()).round(4),
    pd.bdate_range("2020-01-01", periods=80, name="date"),
    name="x",
)


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return sj.read(tmp_path / "file", **hints)

    return read


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, "xlsxwriter") as writer:
        for name, rows in sheets.items():
            pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                writer, sheet_name=name, header=False, index=False
            )
    return content.getvalue()


def archive(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(f"{name}.csv", text)
    return content.getvalue()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1990M01", "1990-01-01"),
        ("1994.05", "1994-05-01"),
        ("1994.1", "1994-10-01"),
        ("Ene04", "2004-01-01"),
        ("dez/99", "1999-12-01"),
        ("2020Q3", "2020-07-01"),
        ("Sep 02, 2019", "2019-09-02"),
        ("martes, 3 de marzo de 2020", "2020-03-03"),
        ("09-Jan-19", "2019-01-09"),
        ("20150114", "2015-01-14"),
        ("43831", "2020-01-01"),
        ("31.12.2010", "2010-12-31"),
        ("12/31/2010 4:00 PM", "2010-12-31"),
        ("2010-12-31T23:00:00-03:00", "2010-12-31"),
    ],
)
def test_dates(read, written, meant):
    assert read(f'x,Data\n1.5,"{written}"\n').to_numpy().tolist() == [[pd.Timestamp(meant), 1.5]]


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        (["1,282.44", "1,000"], [1282.44, 1000]),
        (["1.282,44", "1.000"], [1282.44, 1000]),
        (["1 282,44", "\u22123,37%"], [1282.44, -3.37]),
        (["(2.5)", "2.5-", "1.5K", "1e-3", "\uff11.5"], [-2.5, -2.5, 1500, 0.001, 1.5]),
        ([".", "#N/A N/A", "N/E", "null", "n.d.", "-", "7"], [np.nan] * 6 + [7]),
    ],
)
def test_numbers(read, cells, meant):
    rows = "".join(f"2020-01-0{n + 1};{cell}\n" for n, cell in enumerate(cells))
    np.testing.assert_array_equal(read(f"date;x\n{rows}")["x"], meant)


@pytest.mark.parametrize(
    ("content", "option", "hint", "last"),
    [
        ("date;x\n01/02/2020;1\n", "--date-order", {"date_order": "mdy"}, ["2020-01-02", 1]),
        (
            "date;x\n18-06-12;1\n18-06-13;2",
            "--date-order",
            {"date_order": "ymd"},
            ["2018-06-13", 2],
        ),
        ("date;x\n2020-01-02;1.234\n", "--decimal", {"decimal": ","}, ["2020-01-02", 1234]),
        ("a,b\n2020-01-02,2020-03-04\n", "--date-column", {"date_column": "b"}, ["2020-03-04"]),
        (
            archive(a="date,x\n2020,1", b="date,x\n2021,2"),
            "--sheet",
            {"sheet": "b.csv"},
            ["2021-01-01", 2],
        ),
        (
            workbook(a=[["date", "x"], [2020, 1]], b=[["date", "x"], [2021, 2]]),
            "--sheet",
            {"sheet": "B"},
            ["2021-01-01", 2],
        ),
    ],
    ids=range(6),
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, option, hint, last):
    with pytest.raises(sj.InputError, match=option):
        read(content)
    assert read(content, **hint).iloc[-1].tolist()[: len(last)] == [
        pd.Timestamp(last[0]),
        *last[1:],
    ]


def test_the_first_of_each_month_is_told_by_its_spacing(read):
    months = pd.date_range("2020-01-01", periods=14, freq="MS")
    with pytest.warns(sj.DataWarning, match="file: read 'date' as dmy"):
        table = read("date,x\n" + "".join(f"{day:%d/%m/%Y},1\n" for day in months))
    assert table["date"].tolist() == months.tolist()


def test_every_container_gives_the_same_table(read):
    table, text = WALK.reset_index(), WALK[::-1].to_csv()
    book = workbook(
        empty=[], data=[["A title"], [], ["Date", "x"], *table.to_numpy(), ["Source: us"]]
    )
    for content in (text, gzip.compress(text.encode()), archive(a=text), book, table.to_parquet()):
        pd.testing.assert_frame_equal(read(content), table, check_dtype=False)


def test_layered_headers_and_tables_side_by_side(read):
    first, second = datetime.date(2020, 1, 2), datetime.date(2020, 1, 3)
    layered = [["", "A", "", "B"], ["Dates", "BID", "ASK", "BID"], [first, 1, 2, 3]]
    assert list(read(workbook(a=layered))) == ["date", "A BID", "A ASK", "B BID"]
    beside = [
        ["A", "", "", "B"],
        ["Date", "PX", "", "Date", "PX"],
        [first, 1, "", second, 5],
        [second, 2],
    ]
    table = read(workbook(a=beside))
    assert list(table) == ["date", "A PX", "B PX"]
    np.testing.assert_array_equal(table.iloc[:, 1:], [[1, np.nan], [2, 5]])


@pytest.mark.parametrize(
    ("name", "encoding"), [("interés", "cp1252"), ("Доллар Соединенных Штатов", "cp1251")]
)
def test_a_legacy_encoding_is_found_and_named(read, name, encoding):
    with pytest.warns(sj.DataWarning, match=f"read as .* If .{name.split()[0]}. is wrong"):
        assert read(f"date,{name}\n2020-01-02,1\n".encode(encoding)).columns[1] == name


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, late: x.mask(late, x.iloc[40]), "does not change from 2020-02-26 to 2020-04-21"),
        (lambda x, late: x.mask(late, x / 1000), "-fold on 2020-02-26"),
        (lambda x, late: x.mask(late, 1 / x), "inverse on 2020-02-26"),
        (lambda x, _: x.mask(x.index == "2020-02-26", 0), "zero on 2020-02-26"),
        (lambda x, _: x.rename({x.index[40]: pd.Timestamp("2021-02-26")}), "2021-02-26 stands"),
        (lambda x, _: (5000 * x).rename("EMBI"), "Check that its unit"),
    ],
)
def test_oddities_are_named_with_their_dates(read, change, message):
    with recording() as clean:
        read(WALK.to_csv())
    with recording() as noted:
        read(change(WALK, WALK.index >= WALK.index[40]).to_csv())
    assert not clean and len(noted) == 1 and message in noted[0].text


def test_a_true_zero_stays(read):
    rates = pd.Series(np.resize([0.02, 0.01, 0, 0.01, 0.03], 80), WALK.index, name="x")
    assert read(rates.to_csv())["x"].tolist() == rates.tolist()


@pytest.mark.parametrize("what", LIMITS)
def test_each_limit_is_enforced(read, monkeypatch, what):
    monkeypatch.setitem(LIMITS, what, 1)
    for content in (archive(a=WALK.to_csv()), workbook(a=[["date", "x"], [2020, 1]])):
        with pytest.raises(sj.InputError, match=f"has over 1 {what}"):
            read(content)


def test_a_stray_far_cell_is_refused_before_it_fills_the_memory(read):
    import xlsxwriter

    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "date"), sheet.write(1_000_000, 4000, 1)
    with pytest.raises(sj.InputError, match="cells"):
        read(content.getvalue())


@pytest.mark.parametrize(
    "content",
    [workbook(a=[[1]])[:900], b"PAR1 no", b"\xd0\xcf\x11\xe0 no", b"<html>"],
    ids=range(4),
)
def test_a_damaged_file_is_refused_plainly(read, content):
    with pytest.raises(sj.InputError, match=r"[Ss]ave it"):
        read(content)


def test_the_command_prints_csv_without_loading_jax(tmp_path):
    (tmp_path / "a.csv").write_text("x;=1+1;Fecha\n1,5;=2;13/01/2020\n")
    command = [sys.executable, "-X", "importtime", "-m", "sovjax", "read", tmp_path / "a.csv"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == "date,x,'=1+1\n2020-01-13,1.5,'=2\n" and "jaxlib" not in result.stderr


@pytest.mark.slow
def test_real_exports_cover_the_dates_that_their_notes_give(real_panels):
    folder, checked = real_panels.parent / "vendor", 0
    for entry in (folder / "README.md").read_text().split("\n## ")[1:]:
        table = sj.read(folder / entry.split()[0], sheet=["monthly", "impliedvols"])
        filled = table.set_index("date").select_dtypes("float").dropna(how="all")
        assert len(filled) > 150 and filled.index.is_monotonic_increasing
        if "Range: " in entry:
            first, _, last = entry.partition("Range: ")[2].partition(".")[0].split()
            assert first in [
                str(dates[0])[: len(first)] for dates in (filled.index, list(table["date"]))
            ]
            assert str(filled.index[-1]).startswith(last)
        checked += 1
    assert checked == 25
