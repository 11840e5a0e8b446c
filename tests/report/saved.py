"""Saved results, which cost nothing to fit, and ways to alter them."""

import dataclasses
from functools import cache
from pathlib import Path

import pandas as pd

import sovjax as sj

RELEASED = Path(__file__).parents[1] / "release" / "earlier"
HOSTILE = ["</script><script>document.title='ran'</script>", "=1+1", "{=$a$}"]


@cache
def load(name):
    return sj.load(RELEASED / f"format_1_{name}.json")


def with_tables(result, **tables):
    return dataclasses.replace(result, tables=result.tables | tables)


def copied_for(countries, tables):
    """Return one country's tables, repeated under each of these names."""
    return {
        name: pd.concat([table.assign(country=country) for country in countries], ignore_index=True)
        for name, table in tables.items()
    }
