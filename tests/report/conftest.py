import dataclasses

import pytest

from sovjax.notices import Notice
from tests.report.saved import HOSTILE, copied_for, load


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """A saved fit of three countries and a bond, with names that are code."""
    fit = load("fx_barrier")
    folder = tmp_path_factory.mktemp("hostile")
    bond = fit.tables["rich_cheap"]["series"].iloc[0]
    tables = copied_for(HOSTILE, fit.tables)
    tables = {name: table.replace(bond, "<b>bond</b>") for name, table in tables.items()}
    notices = (Notice("", "", HOSTILE[0]),)
    dataclasses.replace(fit, tables=tables, notices=notices).save(folder, excel=True)
    return folder
