"""The morning's table of a fit: a row for each country, the riskiest first."""

from typing import Any

import numpy as np
import pandas as pd

from sovjax.desk.spread_history import STALE_AGE, SpreadHistory, last_date_of, spread_history
from sovjax.fitting.gaps import last_complete_row
from sovjax.fitting.presentation import aligned
from sovjax.fitting.result import CountryResult, Result, by_country
from sovjax.report.recovery import last_recovery
from sovjax.report.staleness import age_of
from sovjax.report.verdict import verdicts_of

MONITOR = "monitor"  # the name of the table
# By column: how far back it looks, and how many days the earlier quote may lie from that date.
_CHANGES = {
    "change_1w_bp": (pd.DateOffset(weeks=1), 3),
    "change_1m_bp": (pd.DateOffset(months=1), 5),
}
# By column: its heading in the summary, and its format.
_SHOWN = {
    "date": ("As of", "%Y-%m-%d"),
    "spread_bp": ("Spread, bp", ",.0f"),
    "change_1w_bp": ("1 week", "+z,.0f"),
    "change_1m_bp": ("1 month", "+z,.0f"),
    "default_1y": ("Default 1y", ".1%"),
    "default_5y": ("5y", ".1%"),
    "recovery": ("Recovery", ".0%"),
    "quote_age_days": ("Age, days", ","),
}


def monitor_of(fit: Result) -> pd.DataFrame:
    """Return the table of `Fit.monitor`."""
    columns = ["country", *_SHOWN, "verdict"]
    table = pd.DataFrame(map(_row, by_country(fit)), columns=columns)
    table["date"] = table["date"].astype("M8[s]")
    risks = ["default_5y", "spread_bp"]
    return table.sort_values(risks, ascending=False, kind="stable", ignore_index=True)


def monitor_text(monitor: pd.DataFrame) -> str:
    """Return the table as aligned text."""
    rows = [["", *(heading for heading, _ in _SHOWN.values())]]
    for row in monitor.to_dict("records"):
        cells = ("" if pd.isna(row[x]) else format(row[x], form) for x, (_, form) in _SHOWN.items())
        rows.append([row["country"], *cells])
    lines = aligned(rows).splitlines()
    verdicts = ["Verdict", *monitor["verdict"]]
    return "\n".join(f"{line}  {verdict}" for line, verdict in zip(lines, verdicts, strict=True))


def spread_figures(part: CountryResult, history: SpreadHistory | None) -> dict[str, float]:
    """Return a country's last spread and its changes. A stale quote's moves are not news."""
    figures = dict.fromkeys(["spread_bp", *_CHANGES], np.nan)
    if history is None:
        return figures
    spreads = history.spreads
    figures["spread_bp"] = spreads.iloc[-1]
    if last_date_of(part.result) - spreads.index[-1] < STALE_AGE:
        figures |= {name: _change(spreads, *span) for name, span in _CHANGES.items()}
    return figures


def _row(part: CountryResult) -> dict[str, Any]:
    history = spread_history(part.tables)
    age = age_of(part, history)
    defaults = last_complete_row(part.tables["default_probabilities"])
    return {
        "country": part.country,
        "date": defaults.get("date", age.date),
        **spread_figures(part, history),
        **{name: defaults.get(name, np.nan) for name in ("default_1y", "default_5y")},
        "recovery": last_recovery(part),
        "quote_age_days": age.days,
        "verdict": verdicts_of(part).leading.text,
    }


def _change(spreads: pd.Series, span: pd.DateOffset, most_days: int) -> float:
    """Return the last spread less the one nearest to a `span` earlier, if any is near enough."""
    days_off = np.abs((spreads.index - (spreads.index[-1] - span)).days)
    nearest = np.argmin(days_off)
    return spreads.iloc[-1] - spreads.iloc[nearest] if days_off[nearest] <= most_days else np.nan
