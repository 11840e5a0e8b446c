"""Divide a panel's countries into the groups that are fitted together.

The groups depend on the panel and the back end alone, so results are the same on any number of
cores or workers.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.panel import Panel
from sovjax.runner.remote import platform

_FEW_COUNTRIES = 64  # whose groups would be too few to occupy many cores
_COUNTRIES_PER_JOB = 16
_LARGER_OFF_CPU = 20  # times the rows in a group, to fill an accelerator


class Group(NamedTuple):
    """Some countries, with the only data that their fit needs."""

    countries: list[str]
    templates: list[str]  # others that are not fitted, but set the shapes of the problem's arrays
    panel: Panel


def groups_are_jobs(panel: Panel) -> bool:
    """Return whether each group is one job. Otherwise the groups take turns, and share out lanes.

    An accelerator needs far more lanes at once than such a job has.
    """
    return len(panel.countries) > _FEW_COUNTRIES and platform() == "cpu"


def country_groups(panel: Panel, most_rows: float = np.inf) -> list[list[str]]:
    """Return the countries in order, in groups of about `most_rows` rows and bonds or fewer."""
    if platform() != "cpu":
        most_rows *= _LARGER_OFF_CPU
    countries = np.array(list(panel.countries), object)
    sizes = [len(panel.history[name]) + len(panel.bonds.get(name, ())) for name in countries]
    numbers = np.cumsum(sizes) // most_rows
    groups = np.split(countries, np.flatnonzero(np.diff(numbers)) + 1)
    if not groups_are_jobs(panel):
        return [group.tolist() for group in groups]
    parts = (np.array_split(group, -(-len(group) // _COUNTRIES_PER_JOB)) for group in groups)
    return [group.tolist() for part in parts for group in part]


def groups_of_one_shape(panel: Panel, most_rows: float) -> list[Group]:
    """Return the groups, each with the templates that let it share the others' compiled programs.

    A problem is padded to its longest history, and to every column that any of its countries has.
    """
    groups = country_groups(panel, most_rows)
    if not groups_are_jobs(panel):
        return [Group(group, [], panel.only(group)) for group in groups]
    countries = np.array(list(panel.countries), object)
    needs = _needs(panel)
    result = []
    first = 0
    for group in groups:
        is_lacking = needs.any(axis=0) & ~needs[first : first + len(group)].any(axis=0)
        first += len(group)
        templates = []
        while is_lacking.any():
            fullest = needs[:, is_lacking].sum(axis=1).argmax()
            templates.append(countries[fullest])
            is_lacking &= ~needs[fullest]
        result.append(Group(group, templates, panel.only([*group, *templates])))
    return result


def _needs(panel: Panel) -> np.ndarray:
    """Return by country whether it quotes each column and, last, whether none has more rows."""
    lengths = np.array([len(rows) for rows in panel.countries.values()])
    rows = pd.concat(panel.countries.values(), ignore_index=True)
    numbers = np.repeat(np.arange(len(lengths)), lengths)
    quoted = [np.bincount(numbers, rows[name].notna(), len(lengths)) > 0 for name in rows]
    return np.column_stack([*quoted, lengths == lengths.max()])
