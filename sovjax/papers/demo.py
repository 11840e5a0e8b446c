"""The demo's model and its two tables, as plain text."""

from sovjax.data.labels import series_label
from sovjax.fitting.presentation import aligned, estimate_text
from sovjax.fitting.result import Result, by_country
from sovjax.papers.mean_quotes import RATE, match_mean_quotes
from sovjax.papers.simulate import TRUTH_BY_LABEL
from sovjax.recipes.cdfx.spec import CDFXSpec

SPEC = CDFXSpec()


def mean_quotes_text() -> str:
    """Return the paper's mean quotes beside the model's."""
    matches = match_mean_quotes()
    header = ["", *(label for country in matches for label in (country, "model"))]
    series = next(iter(matches.values())).quotes.index
    rows = [
        [
            series_label(name),
            *(f"{value:.2f}" for match in matches.values() for value in match.quotes.loc[name]),
        ]
        for name in series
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


def recovery_text(fit: Result) -> str:
    """Return the estimates from a simulated panel beside the values that it was drawn from."""
    parts = ["2. Estimates from simulated weekly quotes, beside the truth."]
    for _, country, tables, _ in by_country(fit):
        rows = [[country, "truth", "estimate (std. error)", "std. errors off"]]
        for _, row in tables["parameters"].iterrows():
            name, estimate, error, status = row[["parameter", "estimate", "std_error", "status"]]
            true = TRUTH_BY_LABEL[country][name]
            z_score = f"{(estimate - true) / error:+.1f}" if status == "ok" else ""
            rows.append(
                [f"  {name}", f"{true:.4g}", estimate_text(estimate, error, status), z_score]
            )
        search = tables["diagnostics"].iloc[0]
        parts.append(
            f"{aligned(rows)}\n{search['starts_agreed']} of {search['starts']} starts agreed. "
            f"Explained variation: options {search['explained_options']:.3f}, "
            f"CDS {search['explained_cds']:.3f}."
        )
    return "\n\n".join(parts)
