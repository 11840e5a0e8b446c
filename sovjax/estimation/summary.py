"""A fit as plain text."""

import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

_WIDTH = 100
_COUNTRIES_PER_BLOCK = 4


def summarise(model: str, tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]) -> str:
    """Countries side by side, a few at a time, and then the warnings."""
    countries = list(tables["diagnostics"]["country"])
    parts = [f"Fit of {model}"]
    for first in range(0, len(countries), _COUNTRIES_PER_BLOCK):
        block = countries[first : first + _COUNTRIES_PER_BLOCK]
        columns = [_column(tables, country) for country in block]
        rows = [[label, *(dict(column)[label] for column in columns)] for label, _ in columns[0]]
        parts.append(aligned([["", *block], *rows]))
    return "\n\n".join(parts + warnings_text(warnings))


def warnings_text(warnings: Sequence[str]) -> list[str]:
    """A paragraph that lists the warnings, if there are any."""
    wrapper = textwrap.TextWrapper(_WIDTH, "- ", "  ", break_on_hyphens=False)
    return ["\n".join(["Warnings", *map(wrapper.fill, warnings)])] if warnings else []


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A text table, with its first column to the left and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def estimate_text(estimate: float, std_error: float, status: str) -> str:
    """An estimate with its standard error, or with the reason that it has none."""
    if status == "ok":
        return f"{estimate:.4g} ({std_error:.2g})"
    return f"{estimate:.{4 if status == 'fixed' else 2}g} {status}"


def _column(tables: Mapping[str, pd.DataFrame], country: str) -> list[tuple[str, str]]:
    diagnostics, defaults, parameters = (
        tables[name][tables[name]["country"] == country]
        for name in ("diagnostics", "default_probabilities", "parameters")
    )
    search, latest = diagnostics.iloc[0], defaults.iloc[-1]
    explained = search.filter(like="explained_")
    return [
        ("Dates", str(search["dates"])),
        ("Last date", f"{latest['date']:%Y-%m-%d}"),
        ("Converged", "yes" if search["converged"] else "NO"),
        ("Starts that agreed", f"{search['starts_agreed']} of {search['starts']}"),
        ("Log likelihood", f"{search['log_likelihood']:.1f}"),
        ("", ""),
        ("Explained, in sample", ""),
        *(
            (f"  {str(name).removeprefix('explained_')}", f"{share:.3f}".replace("nan", "n/a"))
            for name, share in explained.items()
        ),
        ("Default, risk-neutral", ""),
        *((f"  within {t}", f"{latest[f'default_{t}']:.2%}") for t in ("1y", "5y", "10y")),
        ("", ""),
        ("Estimate (std. error)", ""),
        *(
            (f"  {row['parameter']}", estimate_text(*row[["estimate", "std_error", "status"]]))
            for _, row in parameters.iterrows()
        ),
    ]
