"""A book's value at risk as plain text."""

import textwrap

import pandas as pd

from sovjax.desk.value_at_risk import DEFAULT_LOSS
from sovjax.report.desk import table_text

_WIDTH = 100


def var_text(table: pd.DataFrame) -> str:
    """Return the table of `Fit.var` by position and by country, and say how it was made."""
    made = table.attrs
    default_losses = table.filter(regex=f"^{DEFAULT_LOSS}").sum(axis="columns")
    figures = table[["value", "var", "expected_shortfall"]].assign(default_loss=default_losses)
    parts = [
        f"Losses in dollars over {made['horizon']} at {100 * made['level']:g}%, "
        f"on {table['date'].iloc[-1]:%Y-%m-%d}"
    ]
    notes = "Each row is a contribution to the total, so a hedge's is negative. "
    if table["country"][:-1].nunique() > 1:
        by_country = figures[:-1].groupby(table["country"]).sum()
        parts += [
            table_text(table[["name", "country"]].join(figures)),
            table_text(by_country.sort_values("var", ascending=False).reset_index()),
        ]
        notes += "default_loss is the loss if the country defaults now, or in total if all do. "
    else:
        parts.append(table_text(table[["name"]].join(figures)))
        notes += "default_loss is the loss if the country defaults now. "
    notes += (
        f"The {made['scenarios']:,} scenarios have no default. They are the {made['steps']}-"
        f"{made['step']} changes from {made['first']} to {made['last']}, at today's volatility"
    )
    if abs(made["scale"] - 1) > 1e-9:
        notes += f", and times {made['scale']:.2f} to reach the horizon by the square root of time"
    return "\n\n".join([*parts, textwrap.fill(notes + ".", _WIDTH)])
