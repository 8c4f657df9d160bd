"""Formulation pieces written outside the package."""

import pytest
from pytest import approx

import chp
from chp import formulations as f
from tests import known


class Switches(f.Status):
    def add(self, unit):
        unit.startup = unit.model.add_variables(coords=unit.axes, binary=True, name="startup")
        unit.shutdown = unit.model.add_variables(coords=unit.axes, binary=True, name="shutdown")
        unit.model.add_constraints(unit.commitment - unit.was_on == unit.startup - unit.shutdown)


class Pairwise(f.MinimumTimes):
    def add(self, unit):
        for lag in range(1, unit.data.sizes["time"]):
            started, stopped = (switch.shift(time=lag).fillna(0) for switch in (unit.startup, unit.shutdown))
            unit.at_most(f"up_{lag}", started, unit.commitment, unit.data.min_up > lag)
            unit.at_most(f"down_{lag}", stopped + unit.commitment, 1, unit.data.min_down > lag)


class PaidStarts(f.StartCost):
    """It returns a masked variable, with time first."""

    def add(self, unit):
        cost = unit.data.startup_cost.transpose("time", "generator")
        paid = unit.model.add_variables(0, cost, name="paid", mask=cost > 0)
        unit.at_most("due", cost * unit.startup, paid, cost > 0)
        return paid


MINE = f.Formulation(status=Switches(), minimum_times=Pairwise(), start_cost=PaidStarts())


def test_own_pieces_work_wherever_a_formulation_does():
    case = known.chen()
    hull = chp.price(case).lower_bound
    assert chp.price(case, oracle="milp", formulation=MINE).lower_bound == approx(hull)
    assert chp.commit(case, formulation=MINE).cost == approx(7340)
    assert "due" in chp.commitment_model(case, MINE).constraints
    relaxed = chp.price(case, "relaxed").cost
    assert chp.price(case, "relaxed", formulation=MINE).cost == approx(relaxed)
    table = chp.benchmark.formulations(case, {"mine": MINE}, gap=0)
    assert (table.relaxation_value.item(), table.cost.item()) == approx((relaxed, 7340))


def test_rows_on_reserves_that_nobody_holds_are_harmless():
    class Symmetric(f.TwoPeriod):
        def add(self, unit):
            super().add(unit)
            unit.at_most("symmetric", unit.reserve_up, unit.reserve_down, unit.data.room > 0)

    assert chp.commit(known.chen(), formulation=f.Formulation(ramps=Symmetric())).cost == approx(7340)


class Misspelt(f.Ramps):
    def add(self, unit):
        return unit.data["rampup"]


@pytest.mark.parametrize(
    ("run", "options"), [(chp.price, {"oracle": "milp"}), (chp.price, {"rule": "relaxed"}), (chp.commit, {})]
)
def test_an_exception_in_a_piece_is_named_and_chained(run, options):
    with pytest.raises(chp.InputError, match=r"piece Misspelt raised KeyError.*rampup") as caught:
        run(known.chen(), formulation=f.Formulation(ramps=Misspelt()), **options)
    assert isinstance(caught.value.__cause__, KeyError)


def test_the_benchmark_notes_a_faulty_piece():
    table = chp.benchmark.formulations(known.chen(), {"mine": f.Formulation(ramps=Misspelt())})
    assert "piece Misspelt raised KeyError" in table.note.item()


@pytest.mark.parametrize(
    ("cost", "described"),
    [
        (lambda unit: None, "None"),
        (lambda unit: unit.data.startup_cost, "a DataArray"),
        (lambda unit: unit.startup * unit.commitment, "a QuadraticExpression"),
        (lambda unit: unit.startup.sum("time"), r"one over \(generator\)"),
        (lambda unit: unit.startup.isel(time=slice(1, None)), "one with other labels"),
    ],
)
def test_a_start_cost_must_cover_generators_and_steps(cost, described):
    class Mine(f.StartCost):
        def add(self, unit):
            return cost(unit)

    with pytest.raises(
        chp.InputError, match=rf"Mine.add must return .* \(generator, time\), not {described}"
    ):
        chp.commitment_model(known.chen(), f.Formulation(start_cost=Mine()))


def test_a_status_must_set_its_switches():
    class Forgetful(f.Status):
        def add(self, unit):
            unit.startup = unit.model.add_variables(coords=unit.axes, binary=True, name="startup")

    with pytest.raises(chp.InputError, match=r"Forgetful.add must set unit.shutdown to a variable"):
        chp.commitment_model(known.chen(), f.Formulation(status=Forgetful()))
