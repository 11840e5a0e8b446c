import io

import numpy as np
import pandas as pd

from sovjax.data.files import text
from sovjax.data.write import csv_text


def test_a_table_reads_back_exactly():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(60, 2)) * 10.0 ** rng.integers(-300, 300, (60, 2))
    numbers[:5, 0] = np.nan, np.inf, -np.inf, 3, -0.0
    table = pd.DataFrame(
        {
            "date": pd.date_range("1999-12-01", periods=60).where(np.arange(60) != 7),
            "a": numbers[:, 0],
            "b": numbers[:, 1],
            "name, quoted": rng.choice(['say "null"', "two\nlines", "],[", "Perú"], 60),
            "whole": np.arange(60.0),
            "count": np.arange(60),
            "flag": np.arange(60) > 9,
        }
    )
    exactly = dict.fromkeys("ab", lambda cell: float(cell or "nan"))
    read_back = pd.read_csv(io.StringIO(csv_text(table)), parse_dates=["date"], converters=exactly)
    pd.testing.assert_frame_equal(
        read_back, table.astype({"date": read_back["date"].dtype}), check_exact=True
    )


def test_a_lone_empty_cell_keeps_its_row():
    assert csv_text(pd.DataFrame({"x": [np.nan, 1.0]})) == 'x\n""\n1.0\n'


def trimmed(rows):
    return {n: list(map(str.strip, row)) for n, row in rows.without_blanks().listed().items()}


def test_text_without_quotes_is_cut_as_the_csv_module_would():
    rng = np.random.default_rng(0)
    for _ in range(200):
        content = "x" + "".join(rng.choice(["1", "é", " ", ";", ";", "\n"], 30))
        cut, parsed = (
            text.Rows.of_text(*way(content, ";")) for way in (text._split_unquoted, text._parsed)
        )
        assert trimmed(cut) == trimmed(parsed)
