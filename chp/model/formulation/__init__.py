"""Formulations of a unit's feasible set (thesis chapter 2). All admit exactly the same schedules."""

from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd
from linopy import Model

from chp.errors import InputError
from chp.model.algebra import Terms
from chp.model.formulation import production
from chp.model.formulation.capacity import SimpleCapacity, TightCapacity
from chp.model.formulation.extended import ExtendedHull
from chp.model.formulation.minimum_times import Aggregated, RajanTakriti
from chp.model.formulation.pieces import Capacity, MinimumTimes, Piece, Ramps, StartCost, Status
from chp.model.formulation.ramps import AboveMinimum, BigM, MultiPeriod, TwoPeriod
from chp.model.formulation.start_cost import Path, Stairwise, TypeSelector
from chp.model.formulation.status import OneBin, ThreeBin
from chp.model.formulation.sums import plus
from chp.model.formulation.unit_model import UnitModel, UnitTerms
from chp.model.units import Units

# The pieces that come with chp, by slot, from the loosest to the tightest.
PIECES: dict[str, tuple[Piece, ...]] = {
    "status": (OneBin(), ThreeBin()),
    "capacity": (SimpleCapacity(), TightCapacity()),
    "minimum_times": (Aggregated(), RajanTakriti()),
    "start_cost": (Stairwise(), TypeSelector(), Path()),
    "ramps": (BigM(), AboveMinimum(), TwoPeriod(), MultiPeriod()),
}


@dataclass(frozen=True)
class Formulation:
    """One piece for each slot. The default is the thesis's (2.2)."""

    status: Status = field(default_factory=ThreeBin)
    capacity: Capacity = field(default_factory=TightCapacity)
    minimum_times: MinimumTimes = field(default_factory=RajanTakriti)
    start_cost: StartCost = field(default_factory=TypeSelector)
    ramps: Ramps = field(default_factory=TwoPeriod)

    def __post_init__(self) -> None:
        problems = []
        for slot in fields(self):
            piece = getattr(self, slot.name)
            kind: Any = slot.type
            if not isinstance(piece, kind):
                choices = ", ".join(f"{other}()" for other in PIECES[slot.name])
                problems.append(f"{slot.name} must be a {kind.__name__} such as {choices}, not {piece!r}")
            elif piece.needs_switches and not getattr(self.status, "has_switches", True):
                choices = ", ".join(f"{other}()" for other in PIECES[slot.name] if not other.needs_switches)
                problems.append(
                    f"{slot.name}={piece}() is written in start-up and shut-down variables, "
                    f"which status={self.status}() does not have; use {choices}"
                )
        if problems:
            raise InputError(problems)

    def __str__(self) -> str:
        return "/".join(repr(getattr(self, slot.name)) for slot in fields(self))

    @property
    def has_switches(self) -> bool:
        return self.status.has_switches

    def build(self, model: Model, units: Units, names: pd.Index, time: pd.Index) -> UnitTerms:
        unit = UnitModel(model, units, names, time)
        _add(self.status, unit)
        if self.has_switches:
            for name in ("startup", "shutdown"):
                switch = getattr(unit, name, None)
                _check(switch, unit, f"{self.status}.add must set unit.{name} to a variable")
        for piece in (self.capacity, self.minimum_times, self.ramps):
            _add(piece, unit)
        if unit.has_switches and not self.minimum_times.separates_switches:
            model.add_constraints(unit.starts <= unit.is_on, name="start_is_on")
            model.add_constraints(unit.stops <= 1 - unit.is_on, name="stop_is_off")
        production.least_output_at_switches(unit)
        production.impossible_switches(unit)
        production.downward_reserve(unit)
        running_cost, start_cost = production.running_cost(unit), _add(self.start_cost, unit)
        _check(start_cost, unit, f"{self.start_cost}.add must return a linear expression")
        return production.unit_terms(unit, plus(running_cost, start_cost, production.shutdown_cost(unit)))


def _add(piece: Any, unit: UnitModel) -> Any:
    try:
        return piece.add(unit)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"the formulation piece {piece} raised {type(error).__name__}: {error}") from error


def _check(terms: object, unit: UnitModel, demand: str) -> None:
    """Refuse what a piece has made unless it covers exactly the model's generators and steps."""
    if not isinstance(terms, Terms):
        found = "None" if terms is None else f"a {type(terms).__name__}"
    elif set(terms.indexes) != {"generator", "time"}:
        found = f"one over ({', '.join(map(str, terms.indexes))})"
    elif not all(terms.indexes[axis.name].equals(axis) for axis in unit.axes):
        found = "one with other labels than unit.commitment"
    else:
        return
    raise InputError(f"the formulation piece {demand} over (generator, time), not {found}")


UnitFormulation = Formulation | ExtendedHull
