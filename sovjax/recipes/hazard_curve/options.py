"""The options of the hazard-curve model."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from sovjax.fitting.options import (
    RecoveryOptions,
    bonds_option,
    duration_option,
    shortest_bond_option,
)


@dataclass(frozen=True, kw_only=True)
class HazardCurveOptions(RecoveryOptions):
    """The model chooses its own starting points, and its contracts are always standard ones."""

    fits_bonds_alone: ClassVar[bool] = True

    bonds: Any = bonds_option()  # noqa: RUF009
    duration: float | None = duration_option()
    shortest_bond: float = shortest_bond_option(0.25)

    def without_data(self) -> Self:
        return dataclasses.replace(self, bonds=None)
