"""Limit the size of a file. Each limit is checked before the memory is spent."""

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
    """A budget counts what one file has used so far, over all its sheets and members."""

    def __init__(self) -> None:
        self._used = Counter[str]()

    def spend(self, what: str, count: int) -> None:
        self._used[what] += count
        check_limit(what, self._used[what])

    def spend_shape(self, rows: int, columns: int) -> None:
        check_limit("columns", columns)
        self.spend("rows", rows)
        self.spend("cells", rows * columns)
