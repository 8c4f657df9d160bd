"""The five slots of a formulation. A piece subclasses one of them and writes its one method."""

from abc import ABC, abstractmethod
from typing import ClassVar

from linopy import LinearExpression

from chp.model.formulation.unit_model import UnitModel


class Piece:
    # Whether its rows use the start-up and shut-down variables, which a 1-bin status lacks.
    needs_switches: ClassVar[bool] = True

    def __repr__(self) -> str:
        return type(self).__name__

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(type(self))


class Status(Piece, ABC):
    """Sets `unit.startup` and `unit.shutdown`, if it has them (thesis 2.2.1)."""

    has_switches: ClassVar[bool] = True
    needs_switches = False

    @abstractmethod
    def add(self, unit: UnitModel) -> None: ...


class Capacity(Piece, ABC):
    """Keeps output plus upward reserve within the maximum, start-up and shut-down limits (2.2.2)."""

    @abstractmethod
    def add(self, unit: UnitModel) -> None: ...


class MinimumTimes(Piece, ABC):
    """Minimum up and down times within the horizon (2.2.3)."""

    # Whether its rows already forbid a start and a stop in one step.
    separates_switches: ClassVar[bool] = False

    @abstractmethod
    def add(self, unit: UnitModel) -> None: ...


class StartCost(Piece, ABC):
    """Returns the cost of starts over (generator, time), by time offline (2.2.3)."""

    @abstractmethod
    def add(self, unit: UnitModel) -> LinearExpression: ...


class Ramps(Piece, ABC):
    """Ramp limits between two steps on, reserve included (2.2.4)."""

    @abstractmethod
    def add(self, unit: UnitModel) -> None: ...
