"""Status variables (thesis 2.2.1)."""

from chp.model.formulation.pieces import Status
from chp.model.formulation.unit_model import UnitModel


class OneBin(Status):
    """The commitment alone. Every other piece must then be one that is written in it alone."""

    has_switches = False

    def add(self, unit: UnitModel) -> None:
        """There is nothing beside the commitment."""


class ThreeBin(Status):
    """Binary starts and stops, tied to the commitment by (2.2g)."""

    def add(self, unit: UnitModel) -> None:
        unit.startup, unit.shutdown = (
            unit.model.add_variables(coords=unit.axes, binary=True, name=name)
            for name in ("startup", "shutdown")
        )
        unit.model.add_constraints(unit.is_on - unit.was_on == unit.starts - unit.stops, name="logic")
