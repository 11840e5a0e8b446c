import dataclasses

import pandas as pd
import pytest

from tests.report.saved import HOSTILE, load


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """A saved fit of three countries and a bond, with names that are code."""
    fit, folder = load("fx_barrier"), tmp_path_factory.mktemp("hostile")
    bond = fit.tables["rich_cheap"]["series"].iloc[0]
    tables = {
        name: pd.concat([table.assign(country=each) for each in HOSTILE], ignore_index=True)
        for name, table in fit.tables.items()
    }
    tables = {name: table.replace(bond, "<b>bond</b>") for name, table in tables.items()}
    dataclasses.replace(fit, tables=tables, warnings=(HOSTILE[0],)).save(folder, excel=True)
    return folder
