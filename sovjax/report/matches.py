"""What `sovjax panel` did, as plain text."""

import textwrap
from collections.abc import Iterator

import pandas as pd

_MOST_NAMED = 12


def matches_text(panel: pd.DataFrame, matches: pd.DataFrame) -> str:
    """Say what became of each file's columns, and then what the panel has for each country."""
    lines = []
    for file, columns in matches.groupby("file", sort=False):
        lines += [str(file), *_lines_of_a_file(columns)]
    lines.append("")
    for country, rows in panel.groupby("country", sort=False):
        first, last = rows["date"].iloc[[0, -1]]
        series = ", ".join(rows.dropna(axis="columns", how="all").columns[2:])
        lines.append(f"{country}: {len(rows)} dates, {first:%Y-%m-%d} to {last:%Y-%m-%d}; {series}")
    return "\n".join(lines)


def _lines_of_a_file(columns: pd.DataFrame) -> Iterator[str]:
    for row in columns[columns["series"] != ""].to_dict("records"):
        note = f" ({row['note']})" if row["note"] else ""
        unit = f"; in {row['unit']}" if row["unit"] else ""
        yield f"  {row['column']} -> {row['country']}: {row['series']}{note}{unit}; {row['sample']}"
    for reason, left_out in columns[columns["series"] == ""].groupby("note")["column"]:
        names = list(dict.fromkeys(left_out))
        text = f"Left out, {reason}: {', '.join(names[:_MOST_NAMED])}"
        if len(names) > _MOST_NAMED:
            text += f" and {len(names) - _MOST_NAMED} more"
        yield from textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ")
    for row in (
        columns[columns["why"] != ""].drop_duplicates("map").head(_MOST_NAMED).to_dict("records")
    ):
        yield f"    {row['column']}: {row['why']}. To take it: {row['map']}"
