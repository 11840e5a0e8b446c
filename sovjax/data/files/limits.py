"""How large a file may be. Each limit is checked before the memory is spent."""

from sovjax.errors import InputError

LIMITS = {
    "bytes": 250_000_000,
    "unpacked bytes": 500_000_000,
    "rows": 2_000_000,
    "columns": 5_000,
    "cells": 25_000_000,
}


def check_limit(what: str, count: int) -> None:
    if count > LIMITS[what]:
        raise InputError(
            f"has over {LIMITS[what]:,} {what}. Split it, or save only what is needed."
        )


def check_shape(rows: int, columns: int) -> None:
    for what, count in {"rows": rows, "columns": columns, "cells": rows * columns}.items():
        check_limit(what, count)
