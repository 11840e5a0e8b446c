"""What `sovjax panel` did, as plain text."""

import textwrap

import pandas as pd

_MOST_NAMED = 12


def matches_text(panel: pd.DataFrame, matches: pd.DataFrame) -> str:
    lines = []
    for file, own in matches.groupby("file", sort=False):
        lines.append(str(file))
        for row in own[own["series"] != ""].to_dict("records"):
            note = f" ({row['note']})" * bool(row["note"])
            given = f"; in {row['unit']}" * bool(row["unit"]) + f"; {row['sample']}"
            lines.append(f"  {row['column']} -> {row['country']}: {row['series']}{note}{given}")
        for why, left in own[own["series"] == ""].groupby("note")["column"]:
            names = list(dict.fromkeys(left))
            more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            text = f"Left out, {why}: {', '.join(names[:_MOST_NAMED])}{more}"
            lines += textwrap.wrap(text, 100, initial_indent="  ", subsequent_indent="    ")
        reasons = own[own["why"] != ""].drop_duplicates("map").head(_MOST_NAMED)
        lines += [f"    {x.column}: {x.why}. To take it: {x.map}" for x in reasons.itertuples()]
    lines.append("")
    for country, rows in panel.groupby("country", sort=False):
        first, last = rows["date"].iloc[[0, -1]]
        columns = ", ".join(rows.dropna(axis="columns", how="all").columns[2:])
        lines.append(
            f"{country}: {len(rows)} dates, {first:%Y-%m-%d} to {last:%Y-%m-%d}; {columns}"
        )
    return "\n".join(lines)
