"""What the summary and the report say of the global factor."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.data.dated import STALE
from sovjax.data.labels import series_name
from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import MODEL, RULE, THIRD, Bars, Chart, Subplot, time_series
from sovjax.fitting.presentation import Comparison, Presentation, Sections, yes_or_no

_MOST_BARS = 30
_UNUSUAL = 2.0  # deviations
_SERIES = {"fx": "the exchange rate", "index": "the bond index"}


class GlobalFactorPresentation(Presentation):
    comparisons = (
        Comparison(
            "Filling in a missing quote",
            "RMS error",
            "bp",
            {"the nowcast": "rms_bp", "repeating the last quote": "last_quote_rms_bp"},
        ),
    )

    def describe(self, tables: Tables) -> Sections:
        row = tables["diagnostics"].iloc[0]
        move = tables["own_moves"].iloc[0]
        return {
            "": {
                "Dates": str(row["dates"]),
                "Converged": yes_or_no(row["converged"]),
                "Benchmark": series_name(row["benchmark"]),
                "Global share of its variance": f"{tables['factors']['global_share'].item():.0%}",
            },
            "Its last month of quotes": {
                "from, to": f"{move['since']:%Y-%m-%d}, {move['date']:%Y-%m-%d}",
                "change": f"{move['change_bp']:+z.0f} bp",
                "of which its own": f"{move['own_change_bp']:+z.0f} bp",
            },
        }

    def describe_pooled(self, tables: Tables) -> Sections:
        moves = _current_moves(tables)
        unusual = moves[moves["z_score"].abs() > _UNUSUAL]
        moved = {
            row["country"]: f"{row['own_change_bp']:+.0f} bp ({row['z_score']:+.1f} deviations)"
            for row in unusual.to_dict("records")
        }
        return {
            "All countries": {
                "Log likelihood": f"{tables['diagnostics']['log_likelihood'].iloc[0]:.1f}",
                "Mean global share of variance": f"{tables['factors']['global_share'].mean():.0%}",
            },
            "Moved on their own in the last month, by over two deviations": moved
            or {"Countries": "none"},
        }

    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        states = tables["states"].set_index("date")
        global_move = tables["factors"]["loading"].item() * (
            states["factor"] - states["factor"].iloc[0]
        )
        own_move = states["own_move"] - states["own_move"].iloc[0]
        lines = [
            time_series(states.index, np.exp(global_move), "from the global factor"),
            time_series(states.index, np.exp(own_move), "from its own moves"),
        ]
        note = "The two lines multiply to give the spread, as a multiple of its first value."
        return {
            "own_moves": Chart([Subplot("What moved the spread", lines, "multiple")], note=note)
        }

    def pooled_charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        factor = tables["states"].groupby("date")["factor"].first()
        level = 100 * np.exp(tables["factors"]["loading"].mean() * (factor - factor.iloc[0]))
        shares = tables["factors"].nlargest(_MOST_BARS, "global_share")
        share_bars = Bars(
            list(shares["country"]), 100 * shares["global_share"], [MODEL] * len(shares)
        )
        moves = _current_moves(tables).head(_MOST_BARS)
        move_bars = Bars(
            labels=list(map("{}, {:+z.0f} bp".format, moves["country"], moves["own_change_bp"])),
            values=moves["z_score"],
            colours=[THIRD if abs(score) > _UNUSUAL else RULE for score in moves["z_score"]],
        )
        path = Subplot("The global factor", [time_series(level.index, level)], "first date = 100")
        by_country = [
            Subplot("Global share of each country's risk", [share_bars], x_label="percent"),
            Subplot("Own moves in the last month", [move_bars], x_label="standard deviations"),
        ]
        return {
            "global_factor": Chart(
                [path],
                columns=1,
                note="The spread of an average country, if it had made no move of its own.",
            ),
            "global_and_own": Chart(
                by_country,
                height=max(2.7, 0.2 * len(shares)),
                note="The global share is the part of a spread's variance that the factor "
                "explains. An own move is the part of a change that it does not explain. One of "
                "over two standard deviations is coloured.",
            ),
        }

    def label(self, name: str) -> str:
        word, _, series = name.partition("_")
        subject = _SERIES.get(series, f"the {series.upper()} CDS")
        if word == "beta":
            return f"Slope of {subject} on the spread that it follows"
        return f"Own vol of {subject}" if word == "vol" else super().label(name)


def _current_moves(tables: Tables) -> pd.DataFrame:
    """Return the own moves of the countries that are still quoted."""
    moves = tables["own_moves"]
    return moves[moves["date"].max() - moves["date"] <= STALE]
