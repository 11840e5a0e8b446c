"""Whether a country's figures are as current as the panel's last date."""

from typing import NamedTuple

import pandas as pd

from sovjax.desk.spread_history import STALE_AGE, SpreadHistory, last_date_of
from sovjax.fitting.gaps import last_complete_row
from sovjax.fitting.result import CountryResult


class Age(NamedTuple):
    """How far a country is behind the panel."""

    date: pd.Timestamp  # of its last fresh spread or, if it quotes none, of its figures
    days: int  # from that date to the panel's last
    reason: str  # why it is stale, or "" if it is current
    behind: pd.Timedelta  # of its quote or its figures, whichever is the older


def age_of(part: CountryResult, history: SpreadHistory | None) -> Age:
    """Return the age of a country of a fit or a posterior, whose `spread_history` is given."""
    last = last_date_of(part.result)
    priced, step = _last_priced(part)
    quoted = priced if history is None else history.spreads.index[-1]
    reason = ""
    behind = last - quoted
    if history is not None and behind >= STALE_AGE:
        reason = _reason("last fresh spread is of", quoted, last)
    # A model may price only month-ends, or the ends of its windows.
    elif last - priced >= STALE_AGE + (pd.Timedelta(0) if history is None else step):
        reason = _reason("figures are of", priced, last)
        behind = last - priced
    return Age(quoted, (last - quoted).days, reason, behind)


def _last_priced(part: CountryResult) -> tuple[pd.Timestamp, pd.Timedelta]:
    """Return the last date with default probabilities, and the step that leads up to it."""
    defaults = part.tables.get("default_probabilities")
    if defaults is None or not (row := last_complete_row(defaults)):
        return part.tables["panel"]["date"].max(), pd.Timedelta(0)
    steps = defaults["date"].tail(12).diff().dropna()
    return row["date"], steps.median() if len(steps) else pd.Timedelta(0)


def _reason(subject: str, date: pd.Timestamp, last: pd.Timestamp) -> str:
    days = (last - date).days
    return f"Its {subject} {date:%Y-%m-%d}, {days:,} days before the panel's last date."
