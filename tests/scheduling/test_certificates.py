"""The status `optimal` is true at extreme sizes and costs, and a solver's answers are checked."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import chp
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.scheduling.proof import Proof
from chp.solver.highs import LiveModel
from chp.solver.program import Program
from tests.known import unit


def short_grid(**odd_members):
    """The plant serves its own bus, at 2,300. Any export would overload a line, so the other bus is shed."""
    mesh = {ends: {"from": ends[0], "to": ends[1], "reactance": 0.2} for ends in ("xy", "zx")}
    weak = {"from": "y", "to": "z", "reactance": 2, "capacity": 0.5, "overload_price": 80}
    return chp.make_case(
        demand={"x": [60], "y": [40], "z": [0]},
        zones={bus: {"lost_load_price": 900} for bus in "xyz"},
        price_cap=1e6,
        generators={"plant": unit(60, 30, zone="x", no_load_cost=500), **odd_members},
        lines=mesh | {"yz": weak},
    )


ODD_UNITS = {
    "none of it": unit(0, 5, zone="z", no_load_cost=70),
    "tiny": unit(1e-9, 0, zone="z", no_load_cost=70),
    "small": unit(1e-3, 0, zone="z", no_load_cost=1e6),
    "dear": unit(50, 1e9, zone="z", startup_cost=1e11),
    "huge": unit(1e10, 950, zone="y", no_load_cost=1),
}


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize("name", ODD_UNITS)
def test_a_unit_that_is_not_worth_running_changes_nothing(name, solver):
    case = short_grid(odd=ODD_UNITS[name])
    schedule = chp.commit(case, gap=0, solver=solver)
    assert schedule.status == "optimal"
    assert (schedule.cost, schedule.lower_bound) == approx((38_300, 38_300))
    assert chp.verify(case, schedule)
    if solver is None:
        assert chp.price(case).lower_bound == approx(38_300)


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize("size", [1e7, 1e9, 1e11])
def test_a_huge_backup_pays_for_its_start(size, solver):
    generators = {"base": unit(100, 20), "backup": unit(size, 60, startup_cost=4000, no_load_cost=300)}
    case = chp.make_case(demand=[90, 130, 95, 140], generators=generators)
    schedule = chp.commit(case, gap=0, solver=solver)
    least = 20 * 385 + 60 * 70 + 4000 + 3 * 300
    assert (schedule.status, schedule.cost, schedule.lower_bound) == ("optimal", approx(least), approx(least))
    prices = chp.price(case)
    assert prices.lower_bound == approx(20 * 385 + 60 * 70, abs=0.1)
    # At 1e11 MW, the last bit of a price moves the backup's profit by more than the gap allows.
    assert prices.status == "optimal" or size == 1e11


def test_an_lp_whose_costs_are_below_the_solvers_tolerance_is_still_solved():
    lp = Program(
        cost=np.array([3e-9, 1e-9, 2e-9, 1.0]),
        lower=np.zeros(4),
        upper=np.full(4, 10.0),
        integer=np.zeros(4, bool),
        matrix=sp.csr_array(np.ones((1, 4))),
        row_lower=np.array([15.0]),
        row_upper=np.array([15.0]),
    )
    for order in ([0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]):
        solution = LiveModel(replace(lp, cost=lp.cost[order]), presolve="off").solve()
        assert solution.x == approx(np.array([0, 10, 5, 0])[order])


def test_a_bound_that_a_schedule_disproves_is_not_believed(monkeypatch):
    solve = Proof._seek_schedule

    def overstating(self, *arguments):
        solution = solve(self, *arguments)
        return replace(solution, bound=2 * solution.bound)

    monkeypatch.setattr(Proof, "_seek_schedule", overstating)
    schedule = chp.commit(chp.read("example2"), gap=0)
    assert (schedule.status, schedule.cost, schedule.lower_bound) == ("stalled", 950, approx(837.5))


def test_verify_catches_a_bound_that_a_cheaper_dispatch_passes():
    generators = {"cheap": unit(50, 10, no_load_cost=1), "dear": unit(50, 40, no_load_cost=1)}
    case = chp.make_case(demand=[60], generators=generators)
    best = chp.commit(case, gap=0)
    wasteful = chp.commit(case, given=best[["commitment"]].assign(power=best.power.copy(data=[[10], [50]])))
    assert chp.verify(case, wasteful)
    claimed = wasteful.assign_attrs(status="optimal", lower_bound=wasteful.cost, gap=0.0)
    assert "the same commitment can cost 902, below the bound" in str(chp.verify(case, claimed))


def test_verify_gives_a_huge_unit_no_output_while_it_is_off():
    generators = {"gas": unit(50, 10), "backup": unit(1e10, 10, no_load_cost=5)}
    case = chp.make_case(demand=[40], generators=generators)
    schedule = chp.commit(case)
    schedule.power[:, 0] = [10, 30]
    assert "above the available maximum" in str(chp.verify(case, schedule))


@pytest.mark.parametrize("odd", [*ODD_UNITS.values(), unit(1e9, 1e-9, zone="y")])
def test_no_one_member_moves_the_scales_far(odd):
    plain, beside = Market(short_grid()), Market(short_grid(odd=odd))
    assert 0.5 <= beside.scales.size / plain.scales.size <= 2
    assert 2**-10 <= CommitmentProgram(beside).money / CommitmentProgram(plain).money <= 2**5


def test_a_hull_value_of_zero_is_optimal_at_canonical_prices():
    case = chp.make_case(
        demand={"x": [0, 0], "y": [0, 0]},
        generators={"plant": unit(70, 0, zone="y", startup_cost=300)},
        lines={"xy": {"from": "x", "to": "y", "reactance": 0.3, "capacity": 40}},
    )
    prices = chp.price(case, canonical=True)
    assert (prices.status, prices.gap) == ("optimal", 0)
    assert prices.energy_price.values == approx(0, abs=1e-9)
