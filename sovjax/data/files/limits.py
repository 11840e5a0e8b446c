"""How large a file may be. Each limit is checked before the memory is spent."""

from collections import Counter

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


class Budget:
    """What one file has used so far, over all its sheets and members."""

    def __init__(self) -> None:
        self._used = Counter[str]()

    def check(self, what: str, count: int) -> None:
        check_limit(what, self._used[what] + count)

    def spend(self, what: str, count: int) -> None:
        self.check(what, count)
        self._used[what] += count

    def check_shape(self, rows: int, columns: int) -> None:
        check_limit("columns", columns)
        self.check("rows", rows)
        self.check("cells", rows * columns)

    def spend_shape(self, rows: int, columns: int) -> None:
        self.check_shape(rows, columns)
        self._used.update(rows=rows, cells=rows * columns)
