"""Fit a model whose one lane holds every country, since each one's quotes bear on the others."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.panel import Panel
from sovjax.errors import InputError
from sovjax.fitting.batch import Batch, Tables, WarmStart
from sovjax.fitting.likelihood import JointLikelihood, qualified
from sovjax.fitting.problem import Problem
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import ALL

_FEWEST_SHARED_DATES = 6
_LONGEST_ABSENCE = np.timedelta64(90, "D")  # after which a country with no row is not priced


class JointSpec(ModelSpec):
    """A model of all a panel's countries together. Its likelihood is a `JointLikelihood`.

    What its `read` returns also has the country's `quotes` by date, the name of its `benchmark`
    column, and that column's `quoted_dates`.
    """

    @abstractmethod
    def factor_correlations(self, fit: Tables) -> pd.Series:
        """Return by country the correlation of its spread's moves with a common factor's."""


def without_peers(spec: ModelSpec, panel: Panel, inputs: Mapping[str, Any]) -> dict[str, str]:
    """Return the countries that cannot be fitted beside the others, each with the reason."""
    if len(panel.countries) < 2:
        raise InputError(
            f"{panel.source}: the {spec.name} model needs two countries or more, and there is only "
            f"{next(iter(panel.countries))}. Add its peers, or fit hazard-curve to it alone."
        )
    if len(inputs) < 2:
        return dict.fromkeys(inputs, "no other country can be fitted beside it. Add its peers.")
    dates = {country: series.quoted_dates for country, series in inputs.items()}
    counts = pd.Series(np.concatenate(list(dates.values()))).value_counts()
    shared = {country: (counts[own] > 1).sum() for country, own in dates.items()}
    return {
        country: f"it has {count or 'no'} dates in common with the other countries, and "
        f"{_FEWEST_SHARED_DATES} are needed. Add peers that are quoted from "
        f"{dates[country][0]:%Y-%m-%d} to {dates[country][-1]:%Y-%m-%d}, on the same days."
        for country, count in shared.items()
        if count < _FEWEST_SHARED_DATES
    }


def joint_start(warm_start: WarmStart) -> WarmStart:
    """Return the countries' earlier estimates as those of one lane."""
    estimates = warm_start.estimates.set_index("country")
    row = {
        qualified(str(country), str(name)): value
        for country, values in estimates.drop(columns="date").iterrows()
        for name, value in values.items()
    }
    lane = {"country": ALL, "date": estimates["date"].max()} | row
    return warm_start._replace(estimates=pd.DataFrame([lane]))


def by_member(batch: Batch, inputs: Mapping[str, Any]) -> Batch:
    """Label the one lane's arrays as if each country were a lane, with its quotes alone.

    A country has its own dates, and the others' that come soon after one of those.
    """
    countries = cast(JointLikelihood, batch.problem._likelihood).countries
    calendar = batch.dates[0]
    dates = []
    longest = []
    for country in countries:
        quotes = inputs[country].quotes
        own = quotes.index.to_numpy()
        absence = calendar - own[np.searchsorted(own, calendar, "right") - 1]
        is_near = (absence >= np.timedelta64(0)) & (absence <= _LONGEST_ABSENCE)
        dates.append(np.where(is_near, calendar, np.datetime64("NaT")))
        longest.append(max((c.tenor for c in columns_of(quotes.columns, "cds")), default=np.inf))
    by_country = {name: column[0].T for name, column in batch.problem.quotes.items()}
    problem = batch.problem
    labelled = Problem(by_country, None, None, None, np.zeros(len(dates)), problem._likelihood)  # type: ignore[arg-type]
    return Batch.of(labelled, countries, np.stack(dates), longest)
