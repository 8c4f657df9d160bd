import os
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import chp
from chp.methods import METHODS, Level, LevelEuclidean, quadratic
from chp.model import highs
from chp.model.program import Program
from tests import known
from tests.synthetic import random_market

HULL = {"scarf": 384.125, "example6": 328.125, "example5": 4175}


@pytest.fixture(scope="module")
def day():
    return chp.window(chp.read("belgium"), hours=24)


@pytest.mark.parametrize("name", HULL)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_comes_close_and_reports_truly(method, name):
    prices = chp.price(chp.read(name), method=method)
    assert HULL[name] * 0.995 <= prices.lower_bound <= HULL[name] + 1e-9 <= prices.upper_bound + 2e-9
    assert (prices.status == "optimal") == (prices.gap <= 1e-8)
    assert prices.gap <= 5e-4 or method in ("mid-point", "subgradient", "epsd")
    assert (np.diff(prices.log_lower_bound) >= 0).all()
    assert (np.diff(prices.log_upper_bound) <= 1e-9).all()


@pytest.mark.parametrize("method", ["level-euclidean", "accpm"])
def test_the_thesiss_methods_on_belgium(method):
    case = chp.read("belgium")
    prices = chp.price(case, method=method, tol=5e-4)
    assert prices.status == "optimal"
    assert prices.lower_bound <= chp.price(case).upper_bound <= prices.upper_bound


def test_a_method_that_does_not_converge_says_so(day):
    assert chp.price(day, method=chp.methods.Subgradient(iteration_limit=20)).status == "iteration_limit"


@pytest.mark.parametrize("per_unit_cuts", [True, False])
@pytest.mark.parametrize("dualise_convex", [True, False])
@pytest.mark.parametrize("method", [Level, LevelEuclidean])
def test_the_switches_lead_to_the_same_value(method, per_unit_cuts, dualise_convex):
    case = random_market(np.random.default_rng(1), steps=2).drop_dims("branch").drop_vars("zone_region")
    prices = chp.price(
        case, method=method(per_unit_cuts=per_unit_cuts, dualise_convex=dualise_convex), tol=1e-5
    )
    assert (prices.status, prices.lower_bound) == ("optimal", approx(chp.price(case).lower_bound, rel=1e-5))
    assert chp.verify(case, prices)


def test_an_unbounded_participant_cannot_be_an_oracle():
    with pytest.raises(chp.InputError, match="cannot be an oracle"):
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
    program = Program.of(chp.commitment_model(known.chen()))
    assert highs.LiveModel(program).solve().objective == approx(7340)
    assert presolve == ["choose", "off"]


def test_a_wrong_solution_from_the_solver_is_caught(monkeypatch):
    solution = highs.LiveModel._solution

    def corrupted(self, status):
        found = solution(self, status)
        found.x[:] += 1
        return found

    monkeypatch.setattr(highs.LiveModel, "_solution", corrupted)
    with pytest.raises(chp.SolverError, match="breaks the unit's rows"):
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
    prices = chp.price(day, progress=lambda row: row.number == 4 and os.kill(os.getpid(), signal.SIGINT))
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
