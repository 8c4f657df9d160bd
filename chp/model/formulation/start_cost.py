"""Start cost by time offline (thesis 2.2.3)."""

from linopy import LinearExpression

from chp.model.formulation.pieces import StartCost
from chp.model.formulation.spells import add_spells
from chp.model.formulation.sums import plus, window_sum
from chp.model.formulation.unit_model import UnitModel


class TypeSelector(StartCost):
    """A binary for each start type, allowed only after a stop in its window."""

    def add(self, unit: UnitModel) -> LinearExpression:
        types = unit.start_types
        hottest = types.cost.isel(start_type=0, drop=True)
        least = unit.data.startup_cost + hottest
        cost = least * unit.starts if least.any() else unit.zero()
        if (types.number == 1).all():
            return cost
        exists = (types.number > 1) & (types.start_type < types.number)
        selected = unit.variable(
            "start_type_selected", exists.values[:, None], types.indexes["start_type"], binary=True
        )
        one_start_type(unit, selected)
        start_type_window(unit, selected)
        return plus(cost, ((types.cost - hottest) * selected).sum("start_type"))


def one_start_type(unit: UnitModel, selected: LinearExpression) -> None:
    """(2.2m): every start has one type."""
    several = unit.start_types.number > 1
    unit.model.add_constraints(selected.sum("start_type") == unit.starts, name="one_start_type", mask=several)


def start_type_window(unit: UnitModel, selected: LinearExpression) -> None:
    """(2.2l): a type needs a stop in its window. The coldest needs none, and the initial spell off is one."""
    types, colder = unit.start_types, unit.start_types.roll(start_type=-1)
    warm = types.number - 1 > types.start_type
    still_warm = ~unit.data.initial_on & (colder.first_step > unit.step)
    if (binds := warm & ~still_warm).any():
        stops_in_window = window_sum(unit.shutdown, types.offline * warm, (colder.offline - 1) * warm)
        unit.model.add_constraints(selected <= stops_in_window, name="start_type_window", mask=binds)


class Path(StartCost):
    """The path of Queyranne and Wolsey: the cost lies on the spell off that a start ends."""

    def add(self, unit: UnitModel) -> LinearExpression:
        _, start_cost = add_spells(unit)
        return start_cost


class Stairwise(StartCost):
    """A cost variable above each type's cost whenever the unit was off that long. It suits a 1-bin status."""

    needs_switches = False

    def add(self, unit: UnitModel) -> LinearExpression:
        types, cost = unit.start_types, unit.data.startup_cost + unit.start_types.cost
        off_since_before = ~unit.data.initial_on & (types.first_step <= unit.step)
        paid = unit.variable("startup_paid", cost.max("start_type").values)
        if (binds := (cost > 0) & ((types.offline <= unit.step) | off_since_before)).any():
            due = cost * (unit.commitment - window_sum(unit.commitment, 1, types.offline))
            unit.model.add_constraints(due <= paid, name="startup_due", mask=binds)
        return paid
