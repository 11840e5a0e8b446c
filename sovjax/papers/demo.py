"""The demo's two tables, as plain text."""

from collections.abc import Mapping

from sovjax.papers.mean_quotes import RATE, Match
from sovjax.report.contents import Contents
from sovjax.report.labels import series_label
from sovjax.report.summary import aligned, estimate_text, warnings_text


def mean_quotes_text(matches: Mapping[str, Match]) -> str:
    """The paper's mean quotes beside the model's."""
    header = ["", *(label for country in matches for label in (country, "model"))]
    found = matches.values()
    rows = [
        [
            series_label(name),
            *(f"{value:.2f}" for match in found for value in match.quotes.loc[name]),
        ]
        for name in next(iter(found)).quotes.index
    ]
    notes = [
        f"{country}: v = {match.state['v']:.4f}, z = {match.state['z']:.4f}; the fifteen vols are "
        f"matched to {match.option_rms:.2f} points RMS."
        for country, match in matches.items()
    ]
    title = (
        "1. Carr & Wu's mean quotes for 2002 to 2005 (Table 1), and the model at their estimates\n"
        f"   (Table 4). Only v and z are fitted, and to the options alone. Dollar rate {RATE:.0%}."
    )
    return "\n\n".join([title, aligned([header, *rows]), "\n".join(notes)])


def recovery_text(fit: Contents, truth: Mapping[str, Mapping[str, float]]) -> str:
    """Estimates from a simulated panel beside the values that it was drawn from."""
    parts = ["2. Estimates from simulated weekly quotes, beside the truth."]
    for _, search in fit.tables["diagnostics"].iterrows():
        country = search["country"]
        rows = [[country, "truth", "estimate (std. error)", "std. errors off"]]
        for _, row in fit.of_country(country)["parameters"].iterrows():
            name, estimate, error, status = row[["parameter", "estimate", "std_error", "status"]]
            true = truth[country][name]
            off = f"{(estimate - true) / error:+.1f}" if status == "ok" else ""
            rows.append([f"  {name}", f"{true:.4g}", estimate_text(estimate, error, status), off])
        parts.append(
            f"{aligned(rows)}\n{search['starts_agreed']} of {search['starts']} starts agreed. "
            f"Explained variation: options {search['explained_options']:.3f}, "
            f"CDS {search['explained_cds']:.3f}."
        )
    return "\n\n".join(parts + warnings_text(fit))
