"""What a report is made from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sovjax.estimation.procedure import Tables


class Contents(NamedTuple):
    """Of a fit or of a posterior."""

    model: str
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    tables: Tables
    warnings: Sequence[str]

    @property
    def sampled(self) -> bool:
        return "sampler" in self.tables

    @property
    def countries(self) -> list[str]:
        return list(self.tables["sampler" if self.sampled else "diagnostics"]["country"])
