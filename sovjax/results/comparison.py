"""`sovjax.compare`: fits' default probabilities side by side, and which fit is the likelier."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sovjax.data.cells import country_key
from sovjax.data.write import csv_text
from sovjax.errors import InputError
from sovjax.fitting.batch import Tables
from sovjax.fitting.inference import long_run_covariance
from sovjax.fitting.tables import of_country
from sovjax.notices import warn
from sovjax.report.comparison import KEYS, comparison_charts, comparison_html, comparison_text
from sovjax.results.fit import Fit
from sovjax.results.saved import COMPARISON, write_page_and_tables

_SUMMARY_YEARS = 5
_FEWEST_DATES = 4  # for a correlation


class FitComparison(pd.DataFrame):
    """What `sovjax.compare` returns: a table with a row for each country and each later fit.

    Attributes:
        default_probabilities: A row for each `date`, `country` and horizon in `years` that all the
            fits have, with a column for each fit.
        models: Each fit's model, by the fit's name.
    """

    _metadata = ["default_probabilities", "models"]  # noqa: RUF012 (pandas's own attribute)
    default_probabilities: pd.DataFrame
    models: dict[str, str]

    def summary(self) -> str:
        """Return the table as text."""
        return comparison_text(self)

    def plot(self) -> dict[str, Any]:  # type: ignore[override]
        """Return the page's charts, as matplotlib figures by country."""
        from sovjax.report.figures import Figures, figure_of  # matplotlib is slow to load

        charts = comparison_charts(self.default_probabilities)
        return Figures({country: figure_of(chart) for country, chart in charts.items()})

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write `report.html`, `comparison.csv` and `side_by_side.csv`, all or none."""
        page = comparison_html(self, self.default_probabilities, self.models)
        tables = {"comparison.csv": self, "side_by_side.csv": self.default_probabilities}
        files = {name: csv_text(pd.DataFrame(table)) for name, table in tables.items()}
        write_page_and_tables(Path(directory), COMPARISON, page, files)


def compare(
    first: Fit, second: Fit, *others: Fit, names: Sequence[str] | None = None
) -> FitComparison:
    """Set fits of any models side by side, for the countries and dates that they all have.

    Args:
        first: The fit that each of the others is compared with.
        names: What to call each fit. By default, it has its model's name.

    Returns:
        A row for each country and each fit after the first. It has the `correlation` of the two
        five-year default probabilities and of their changes, the `ratio` of the second's mean to
        the first's, and `default_first` and `default_second` on the last `date`.

        Two filtered fits of the same quotes also have the gain in log likelihood. `z` is Vuong's
        statistic on that gain less BIC's penalty, with a Newey-West error. Above 2 it favours the
        second, and below -2 the first. A chi-squared test would not hold: the likelihood is a
        quasi-likelihood, and the smaller model may lie on the edge of the larger.
    """
    fits = _by_name([first, second, *others], names)
    side_by_side = _side_by_side(fits)
    first_name, *later = fits
    tests = {name: _likelihood_tests(first, fits[name]) for name in later}
    rows = [
        {"country": country}
        | tests[name].get(str(country), {})
        | _agreement(shared, first_name, name)
        for country, shared in side_by_side.groupby("country", sort=False)
        for name in later
    ]
    fullest = max(rows, key=len)  # so that any likelihood's columns come first
    comparison = FitComparison(rows, columns=list(fullest))
    comparison.default_probabilities = side_by_side
    comparison.models = {name: fit.model for name, fit in fits.items()}
    return comparison


def _by_name(fits: Sequence[Fit], names: Sequence[str] | None) -> dict[str, Fit]:
    """Return the fits by name. Any name that would clash is followed by the fit's number."""
    for fit in fits:
        if not isinstance(fit, Fit):
            raise InputError(f"compare was given a {type(fit).__name__}. Give fits, as from load.")
    labels = [fit.model for fit in fits] if names is None else list(map(str, names))
    if len(labels) != len(fits):
        raise InputError(f"There are {len(fits)} fits and {len(labels)} names. Give one for each.")
    if len({*labels, *KEYS}) < len(labels) + len(KEYS):
        labels = [f"{label} {number}" for number, label in enumerate(labels, 1)]
    return dict(zip(labels, fits, strict=True))


def _side_by_side(fits: dict[str, Fit]) -> pd.DataFrame:
    """Return the probabilities that every fit has, with the countries as the first spells them."""
    countries = [{country_key(name): name for name in fit._countries} for fit in fits.values()]
    shared = {key: name for key, name in countries[0].items() if all(key in x for x in countries)}
    if not shared:
        listed = "; ".join(f"{name} has {', '.join(x._countries):.80}" for name, x in fits.items())
        raise InputError(f"The fits have no country in common: {listed}. Fit the same countries.")
    columns = {
        name: _probabilities(fit, {own[key]: spelling for key, spelling in shared.items()})
        for (name, fit), own in zip(fits.items(), countries, strict=True)
    }
    table = pd.concat(columns, axis="columns", join="inner").dropna().reset_index()
    remedy = "Fit the same period, with the same --every or none."
    if table.empty:
        raise InputError(f"The fits have no date in common for any country. {remedy}")
    if apart := [name for name in shared.values() if name not in set(table["country"].unique())]:
        warn("no_shared_date", f"The fits have no date in common for {', '.join(apart)}. {remedy}")
    places = pd.Index(list(shared.values())).get_indexer(pd.Index(table["country"]))
    return table.iloc[
        np.lexsort([*(table[x].to_numpy() for x in ("years", "date")), places])
    ].reset_index(drop=True)


def _probabilities(fit: Fit, spellings: dict[str, str]) -> pd.Series:
    """Return these countries' default probabilities by `KEYS`."""
    table = fit.default_probabilities
    table = table.assign(country=table["country"].map(spellings)).dropna(subset="country")
    years = {name: int(m[1]) for name in table if (m := re.fullmatch(r"default_(\d+)y", str(name)))}
    wide = table.set_index(KEYS[:2])[list(years)].rename(columns=years)
    return pd.Series(wide.rename_axis(columns=KEYS[2]).stack())


def _agreement(shared: pd.DataFrame, first: str, second: str) -> dict[str, object]:
    """Say how closely two fits agree on one country, at the horizon nearest five years."""
    years = min(shared["years"].unique(), key=lambda years: abs(years - _SUMMARY_YEARS))
    pair = shared[shared["years"] == years].set_index("date")[[first, second]]
    means = pair.mean()
    return {
        "first": first,
        "second": second,
        "dates": len(pair),
        "date": pair.index[-1],
        "years": years,
        "default_first": pair[first].iloc[-1],
        "default_second": pair[second].iloc[-1],
        "ratio": means[second] / means[first] if means[first] > 0 else np.nan,
        "correlation": pair.corr(min_periods=_FEWEST_DATES).iloc[0, 1],
        "correlation_of_changes": pair.diff().corr(min_periods=_FEWEST_DATES).iloc[0, 1],
    }


def _likelihood_tests(*fits: Fit) -> dict[str, dict[str, object]]:
    """Return the test for each country whose quotes two filtered fits share."""
    if not all("log_likelihood" in fit.states for fit in fits):
        return {}
    first, second = fits
    shared = [country for country in first._countries if country in second._countries]
    tables = {country: [of_country(fit.tables, country) for fit in fits] for country in shared}
    tests = {x: _likelihood_test(*pair) for x, pair in tables.items() if _have_same_quotes(*pair)}
    if others := [country for country in shared if country not in tests]:
        warn(
            "different_quotes",
            f"The fits use different quotes for {', '.join(others)}, so their likelihoods are not "
            "compared. For that, fit both to the same quotes.",
        )
    # A fit that names no filter is from the release that had only one.
    if tests and len({fit.diagnostics.iloc[0].get("filter", "unscented") for fit in fits}) > 1:
        warn(
            "different_filters",
            "The two fits used different filters, whose log likelihoods can be tens apart on one "
            "model. Fit both again, alike.",
        )
    return tests


def _have_same_quotes(*fits: Tables) -> bool:
    quotes = [fit["fitted"][["date", "series", "market"]].to_numpy().tolist() for fit in fits]
    return quotes[0] == quotes[1] and len(fits[0]["states"]) == len(fits[1]["states"])


def _likelihood_test(*fits: Tables) -> dict[str, object]:
    by_date = np.array([fit["states"]["log_likelihood"] for fit in fits])
    extra = int(np.diff([(fit["parameters"]["status"] != "fixed").sum() for fit in fits]).item())
    gains = by_date[1] - by_date[0]
    centred = (gains - gains.mean())[:, None]
    net = gains.sum() - extra * np.log(len(gains)) / 2
    error = np.sqrt(long_run_covariance(centred).item())
    z = net / error if error > 0 else 0.0
    return {
        "log_likelihood_first": by_date[0].sum(),
        "log_likelihood_second": by_date[1].sum(),
        "extra_parameters": extra,
        "aic_change": 2 * (extra - gains.sum()),
        "bic_change": -2 * net,
        "z": z,
        "p_value": 2 * ndtr(-abs(z)),
    }
