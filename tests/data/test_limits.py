"""A small file may describe a vast table. It is refused before the memory is spent."""

import io
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import sovjax as sj
from sovjax.data.files.limits import LIMITS

CASE = Path(__file__).parent / "cases" / "stray_far_cell.xlsx"
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000,) * 2)
import sovjax
for path in sys.argv[1:]:
    try:
        sovjax.read(path)
    except sovjax.InputError as error:
        print(str(error).partition("has over ")[2].partition(".")[0])
"""


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        for name, text in members.items():
            file.writestr(name, text)
    return content.getvalue()


def workbook(rows, strings=""):
    with zipfile.ZipFile(CASE) as file:
        members = {name: file.read(name) for name in file.namelist()}
    members["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(members | {"xl/sharedStrings.xml": f"<sst>{strings}</sst>"})


def repeated_text():
    column = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["x" * 100_000])
    parquet.write_table(pa.table({"date": column}), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.thorough
def test_each_is_refused_under_a_cap_on_memory(tmp_path):
    long_string = f"<si><t>{'x' * 1_000_000}</t></si>"
    files = [
        ("cells", CASE.read_bytes()),
        (
            "cells",
            workbook(
                "<row>"
                + "<c/>" * 4000
                + "<c><v>1</v></c></row>"
                + "<row/>" * 30_000
                + "<row><c><v>1</v></c></row>"
            ),
        ),
        ("unpacked bytes", workbook('<row><c t="s"><v>0</v></c></row>' * 5000, long_string)),
        ("unpacked bytes", repeated_text()),
        ("rows", zipped({f"{n}.csv": "1\n" * 1_100_000 for n in range(2)})),
        ("cells", zipped({"a.txt": ("1 " * 4000 + "\n") * 6300})),
        ("columns", b"date," + b"x," * 6000 + b"\n2020-01-01" + b",1" * 6001),
    ]
    for n, (_, content) in enumerate(files):
        (tmp_path / str(n)).write_bytes(content)
    command = [sys.executable, "-c", CAPPED, *(tmp_path / str(n) for n in range(len(files)))]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.stdout.splitlines() == [f"{LIMITS[x]:,} {x}" for x, _ in files], ended.stderr


@pytest.mark.parametrize("what", ["rows", "cells"])
def test_a_zips_files_count_together(tmp_path, monkeypatch, what):
    monkeypatch.setitem(LIMITS, what, {"rows": 5, "cells": 10}[what])
    (tmp_path / "a.zip").write_bytes(zipped({f"{n}.csv": "date,x\n2020,1\n2021,2\n" for n in "ab"}))
    with pytest.raises(sj.InputError, match=f"has over .* {what}"):
        sj.read(tmp_path / "a.zip", sheet="a.csv")
