"""What a user can add to the market. Each is written once in linopy, under its strict alignment."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr
from linopy import LinearExpression, Model


@dataclass(frozen=True)
class UnitVariables:
    """What some units do, as expressions over (generator, time). Power and reserve are in MW."""

    commitment: LinearExpression
    startup: LinearExpression
    shutdown: LinearExpression
    power: LinearExpression
    reserve_up: LinearExpression
    reserve_down: LinearExpression


@dataclass(frozen=True)
class UnitConstraint:
    """`rule(model, units)` adds rows, and variables if it needs them, on the generators named.

    A cost that it returns, in currency, is added to theirs. These units go to the MILP oracle. Units that a
    row ties together maximise their profit as one.
    """

    rule: Callable[[Model, UnitVariables], Any]
    generators: Sequence[Hashable]


@dataclass(frozen=True)
class ConvexParticipant:
    """`rule(model, case)` adds continuous variables and rows, and returns `(injection, cost)`.

    The injection is the MW that it gives to the grid, over time (in `zone`) or over zone and time.
    The cost is in currency, and is summed over its dimensions.
    """

    name: str
    rule: Callable[[Model, xr.Dataset], tuple[Any, Any]]
    zone: Hashable | None = None


Extension = UnitConstraint | ConvexParticipant
