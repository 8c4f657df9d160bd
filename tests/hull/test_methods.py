import os
import runpy
import signal
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import chp
from chp.case.schema import FIELDS
from chp.hull.methods import METHODS
from chp.methods import Level, LevelEuclidean
from chp.model.matrices import program_of
from chp.solver import highs, quadratic
from tests import known
from tests.effort import by_effort, only_if_thorough
from tests.enumeration import hull_value
from tests.synthetic import all_reserves, random_market

HULL = {"scarf": 384.125, "example6": 328.125, "example5": 4175}


@pytest.fixture(scope="module")
def day():
    return chp.window(chp.read("belgium"), hours=24)


@pytest.mark.parametrize("name", HULL)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_nears_the_hull_value_with_valid_bounds(method, name):
    prices = chp.price(chp.read(name), method=method)
    assert HULL[name] * 0.995 <= prices.lower_bound <= HULL[name] + 1e-9 <= prices.upper_bound + 2e-9
    assert (prices.status == "optimal") == (prices.gap <= 1e-8)
    assert prices.gap <= 5e-4 or method in ("mid-point", "subgradient", "epsd")
    assert (np.diff(prices.log_lower_bound) >= 0).all()
    assert (np.diff(prices.log_upper_bound) <= 1e-9).all()


@pytest.mark.parametrize("method", by_effort("level-euclidean", thorough=["accpm"]))
def test_the_thesiss_methods_on_belgium(method):
    case = chp.window(chp.read("belgium"), hours=36)
    prices = chp.price(case, method=method, tol=5e-4)
    assert prices.status == "optimal"
    assert prices.lower_bound <= chp.price(case).upper_bound <= prices.upper_bound


def test_a_method_that_does_not_converge_says_so(day):
    assert chp.price(day, method=chp.methods.Subgradient(iteration_limit=20)).status == "iteration_limit"


@cache
def two_steps_and_their_hull_value():
    case = random_market(np.random.default_rng(1), steps=2).drop_dims("branch").drop_vars("zone_region")
    return case, chp.price(case).lower_bound


@pytest.mark.parametrize(
    ("per_unit_cuts", "dualise_convex"),
    by_effort((True, False), (False, True), thorough=[(True, True), (False, False)]),
)
@pytest.mark.parametrize("method", [Level, LevelEuclidean])
def test_the_level_methods_options_lead_to_the_same_value(method, per_unit_cuts, dualise_convex):
    case, hull_value = two_steps_and_their_hull_value()
    prices = chp.price(
        case, method=method(per_unit_cuts=per_unit_cuts, dualise_convex=dualise_convex), tol=1e-5
    )
    assert (prices.status, prices.lower_bound) == ("optimal", approx(hull_value, rel=1e-5))
    assert chp.verify(case, prices)


def test_an_unbounded_participant_cannot_be_an_oracle():
    with pytest.raises(chp.InputError, match="leave dualise_convex on"):
        chp.price(known.flow_based(), method=Level(dualise_convex=False))


@pytest.mark.parametrize(("method", "within"), [("level-euclidean", 5e-4), ("epsd", 0.05)])
def test_a_failing_qp_falls_back(monkeypatch, method, within):
    monkeypatch.setattr(quadratic, "ITERATIONS", 1)
    prices = chp.price(chp.read("example6"), method=method, tol=5e-4, iteration_limit=300)
    assert prices.qp_fallbacks > 0
    assert prices.lower_bound == approx(328.125, rel=within)


def test_the_master_is_built_once(day, monkeypatch):
    built, init = [], highs.LiveModel.__init__
    monkeypatch.setattr(highs.LiveModel, "__init__", lambda self, *a, **k: built.append(init(self, *a, **k)))
    assert chp.price(day).sizes["iteration"] > 5
    assert len(built) == 1


def test_infeasible_is_tried_again_without_presolve(monkeypatch):
    run, presolve = highs.LiveModel._run, []

    def misjudging(self, budget):
        presolve.append(self._highs.getOptionValue("presolve")[1])
        return run(self, budget) if presolve[-1] == "off" else "infeasible"

    monkeypatch.setattr(highs.LiveModel, "_run", misjudging)
    program = program_of(chp.commitment_model(known.chen()))
    assert highs.LiveModel(program).solve().objective == approx(7340)
    assert presolve == ["choose", "off"]


def test_a_wrong_solution_from_the_solver_is_caught(monkeypatch):
    solution = highs.LiveModel._solution

    def corrupted(self, status):
        wrong = solution(self, status)
        wrong.x[:] += 1
        return wrong

    monkeypatch.setattr(highs.LiveModel, "_solution", corrupted)
    with pytest.raises(chp.SolverError, match="breaks the rows of a unit"):
        chp.price(known.chen(), oracle="milp")


def test_a_warm_start_begins_at_the_hull_value(day):
    cold = chp.price(day)
    warm = chp.price(day, start=cold)
    assert warm.log_lower_bound[0] == approx(cold.lower_bound, rel=1e-10)
    assert warm.status == "optimal"


@pytest.mark.parametrize(
    ("limit", "status"), [({"time_limit": 0}, "time_limit"), ({"iteration_limit": 3}, "iteration_limit")]
)
def test_limits_keep_true_bounds(day, limit, status):
    prices = chp.price(day, **limit)
    assert prices.status == status
    assert prices.lower_bound < chp.price(day).lower_bound < prices.upper_bound
    assert chp.verify(day, prices)


def test_ctrl_c_keeps_the_best_result(day):
    def press_ctrl_c(row):
        if row.number == 4:
            os.kill(os.getpid(), signal.SIGINT)

    prices = chp.price(day, progress=press_ctrl_c)
    assert (prices.status, prices.sizes["iteration"]) == ("interrupted", 4)
    assert prices.lower_bound == prices.log_value.max()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_same_input_gives_the_same_prices_and_is_left_alone(day):
    before = day.copy(deep=True)
    assert_array_equal(chp.price(day).energy_price, chp.price(day).energy_price)
    assert day.identical(before)


@pytest.mark.parametrize("money", [1e-4, 1e3])
@pytest.mark.parametrize("size", [1e-2, 1e2])
def test_prices_do_not_depend_on_the_scale(money, size):
    case = known.chen()
    for name in (
        "demand",
        "power_max",
        "power_min",
        "ramp_up",
        "ramp_down",
        "startup_limit",
        "startup_cost",
        "no_load_cost",
    ):
        case[name] = case[name] * size
    for name in ("marginal_cost", "startup_cost", "no_load_cost"):
        case[name] = case[name] * money
    assert_allclose(chp.price(case.assign(price_cap=1e6)).energy_price[0] / money, [10, 10, 276], rtol=1e-8)


@pytest.mark.parametrize(
    "option",
    [
        {"tol": -1},
        {"time_limit": -1},
        {"iteration_limit": 0},
        {"method": "levl"},
        {"oracle": "lp"},
        {"start": [1, 2]},
    ],
)
def test_bad_options(option):
    with pytest.raises(chp.InputError):
        chp.price(known.chen(), **option)


@pytest.mark.parametrize("seed", range(3))
def test_units_of_equal_cost(seed):
    rng = np.random.default_rng(seed)
    units = {}
    for i in range(16):
        size, zone = rng.uniform(20, 90), "AB"[i % 2]
        units[i] = known.unit(
            size,
            [[20, 25, 20, 30], 35][i // 8],
            zone=zone,
            power_min=0.4 * size,
            startup_cost=rng.uniform(0, 900),
        )
        units[i] |= {
            "startup_limit": size * rng.choice([0.6, 1]),
            "shutdown_limit": size * rng.choice([0.7, 1]),
        }
        units[i] |= {"min_up_time": rng.integers(3), "reserve_down_max": 0, "reserve_non_spinning_max": 5}
    case = chp.make_case(
        demand={zone: rng.uniform(50, 380, 4) for zone in "AB"},
        generators=units,
        links={"AB": {"from": "A", "to": "B", "capacity": 30, "flow_min": -30}},
        requirements=all_reserves(60) | {"down": {"reserve": "down", "quantity": 0}},
        step_hours=0.5,
    )
    prices = chp.price(case)
    assert prices.lower_bound == approx(hull_value(case), rel=1e-7)
    assert chp.verify(case, prices)


def test_a_huge_idle_generator_loosens_neither_the_gap_nor_verification():
    small = chp.window(chp.read("belgium"), hours=12)
    case = small.isel(generator=[*range(62), 61]).assign_coords(
        generator=[*small.generator.values, "backstop"]
    )
    plain = chp.make_case(demand=0, generators={"backstop": known.unit(1e12, 2000, committable=False)})
    for name, field in FIELDS.items():
        if field.table == "generator" and name in case and name != "generator_zone":
            case[name][-1] = plain[name].item() if name in plain else field.default
    prices = chp.price(case)
    assert prices.upper_bound - prices.lower_bound <= 1e-8 * prices.upper_bound
    assert prices.lower_bound == approx(chp.price(small).lower_bound, rel=1e-8)
    assert not chp.verify(case, prices.assign(energy_price=prices.energy_price + 0.1))


@only_if_thorough
def test_awkward_scales_end_optimal_and_verified(monkeypatch):
    pytest.importorskip("pyscipopt")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    stress = runpy.run_module("stress")
    hard = (418, 514, 672, 887, 1004, 1007, 1198, 1255, 1303, 1316, 1323)
    markets = (*range(6), *hard)
    outcomes = {stress["outcome"](seed) for seed in markets}
    assert outcomes == {"optimal and verified", "optimal, verified and scheduled"}
