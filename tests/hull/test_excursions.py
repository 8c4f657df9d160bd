"""Cuts over some of a unit's steps (excursions) mix into feasible plans, and both masters agree."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import linprog

import chp
from chp.hull import intervals
from chp.hull.cuts import CutModel
from chp.hull.direct_master import DirectMaster
from chp.hull.excursions import States
from chp.hull.transposed_master import TransposedMaster
from chp.methods import Level
from chp.model.market import Market
from chp.model.plans import Plans
from chp.oracle.fleet import Oracle
from chp.solver.highs import LiveModel
from chp.solver.program import Program
from chp.solver.transpose import transposed
from chp.verification.rows import generator_faults
from tests.synthetic import fleet_case, random_market, random_prices, without_stuck_units


@pytest.mark.parametrize(("steps", "step_hours"), [(6, 1), (16, 0.5), (30, 1)])
def test_any_mix_of_excursions_is_feasible_and_costs_what_it_says(steps, step_hours):
    rng = np.random.default_rng(steps)
    market = Market(without_stuck_units(fleet_case(rng, 200, steps, step_hours=step_hours, barred=True)))
    oracle = Oracle(market)
    base, *others = (oracle.respond_with_members(random_prices(rng, market)) for _ in range(5))
    model = CutModel(oracle, base, oracle.block, States(oracle.units, oracle.splittable))
    # Two plans come one after the other, and two at once.
    cuts = model.no_cuts()
    for plans in (*others[:2], others[2]._replace(units=Plans.join([last.units for last in others[2:]]))):
        cuts += model.cuts_for(plans, cuts)
    assert len(cuts) > 4 * len(oracle.distinct) * min(steps / 16, 1)
    weight = rng.uniform(0, 1 / len(others), len(cuts))

    (plans, _), share, _ = model.mix(model.base, cuts, weight, np.arange(model.blocks))
    generator = market.unit_at[oracle.distinct[plans.unit]]
    faults, cost = generator_faults(
        market.case, generator, plans.on, plans.quantity[:, 0], plans.quantity[:, 1:]
    )
    assert not faults
    assert_allclose(plans.cost, cost, rtol=1e-9, atol=1e-6)
    mean = np.zeros(base.units.quantity.shape)
    np.add.at(mean, plans.unit, plans.quantity * share[:, None, None])
    assert_allclose(mean, (model.base + weight @ cuts.change).reshape(model.shape)[:, :4], atol=1e-9)


def overlapping_runs(kind):
    """A master of one unit that is off, with two cuts that turn it on in steps 2 to 6 and 3 to 7."""
    unit = {"power_min": 100, "power_max": 100, "marginal_cost": 10, "startup_cost": 5, "initial_on": False}
    oracle = Oracle(Market(chp.make_case(demand=[50] * 10, generators={"g": unit})))
    states, step = States(oracle.units, oracle.splittable), np.arange(10)
    master = kind(oracle, oracle.respond_with_members(np.zeros(10)), oracle.block, 10.0, states)
    for first in (2, 3):
        plans = oracle.respond_with_members(20.0 * ((step >= first) & (step < first + 5)))
        master.add_cuts(master.units.cuts_for(plans, master.cuts))
    return master


def test_weights_that_overlap_within_the_solvers_tolerance_still_make_feasible_plans():
    master = overlapping_runs(DirectMaster)
    mix = master.units.mix(master.units.base, master.cuts, np.array([1, 1e-12]), np.arange(1))
    assert mix.plans.units.quantity[:, 0].max() == 100


def test_cuts_that_overlap_never_join_the_base_together(monkeypatch):
    monkeypatch.setattr("chp.hull.transposed_master._FEW_ENTRIES", 0)
    master = overlapping_runs(TransposedMaster)
    prices = np.full(10, 15.0)
    trial = master.solve(prices, prices)
    master.add_cuts(master.cuts.take(np.array([1])))
    master.follow(replace(trial, weight=np.array([1, 1e-8])))
    assert master.solve(prices, prices).value == approx(trial.value)


def test_bounds_that_cross_are_an_error(monkeypatch):
    solve = TransposedMaster.solve
    monkeypatch.setattr(TransposedMaster, "solve", lambda *given: replace(solve(*given), upper_bound=1.0))
    with pytest.raises(chp.SolverError, match="has passed the upper bound"):
        chp.price(chp.read("example6"))


@pytest.mark.parametrize("seed", range(20))
def test_crowded_spans_are_the_maximal_cliques(seed):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 12, rng.integers(0, 9))
    end = start + rng.integers(1, 5, len(start))
    at = [frozenset(np.flatnonzero((start <= t) & (t < end))) for t in range(17)]
    maximal = {clique for clique in at if len(clique) > 1 and not any(clique < other for other in at)}
    spans = list(zip(*intervals.crowded_spans(start, end), strict=True))
    assert len(spans) == len(maximal)
    assert {at[t] for first, last in spans for t in range(first, last)} == maximal


@pytest.mark.parametrize("seed", range(10))
def test_the_transpose_has_the_same_value_and_solution(seed):
    rng = np.random.default_rng(seed)
    ends = np.array([[0, np.inf], [-np.inf, 0], [-1, 2], [0.5, 3]])
    lower, upper = ends[np.append(rng.integers(2, 4, 3), rng.integers(0, 4, 12))].T
    single = sp.csr_array((rng.choice([-2, -1, 1, 3], 12), (np.arange(12) % 4, np.arange(12))))
    matrix = sp.hstack([sp.csr_array(rng.normal(size=(4, 3))), single], format="csr")
    side = matrix @ np.clip(rng.normal(size=15), lower, upper)
    cost = np.where(np.isinf(lower), -1, 1) * rng.uniform(0, 2, 15)
    lp = Program(
        cost,
        lower,
        upper,
        np.zeros(15, bool),
        matrix,
        side - [0, 0, np.inf, 0],
        side + np.array([0, 0, 0, np.inf]),
        7.0,
    )
    rows = matrix.toarray()
    direct = linprog(
        cost, rows[2:] * [[1], [-1]], side[2:] * [1, -1], rows[:2], side[:2], np.column_stack([lower, upper])
    )
    form = transposed(lp, np.arange(15) >= 3)
    solution = LiveModel(form.program).solve()
    assert (len(form.program.row_lower), -solution.objective) == (3, approx(direct.fun + 7))
    assert_allclose(-solution.row_dual, direct.x[:3], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_both_forms_of_the_master_agree(seed):
    rng = np.random.default_rng(seed)
    market = Market(random_market(rng, units=12, steps=6))
    oracle = Oracle(market)
    prices = [np.clip(random_prices(rng, market), *market.price_bounds) for _ in range(4)]
    values = []
    for form in (DirectMaster, TransposedMaster):
        master = form(
            oracle,
            oracle.respond_with_members(prices[0]),
            oracle.block,
            30,
            States(oracle.units, oracle.splittable),
        )
        for vector in prices[1:]:
            master.add_cuts(master.units.cuts_for(oracle.respond_with_members(vector), master.cuts))
        trial = master.solve(*market.price_bounds)
        values.append([trial.value, trial.upper_bound])
    assert_allclose(values, values[0][0], rtol=1e-9)


def test_quarter_hours_take_few_iterations_and_give_the_value_of_whole_plans():
    case = chp.resample(chp.window(chp.read("belgium"), hours=8), 0.25)
    prices, whole = chp.price(case), chp.price(case, method=Level(dualise_convex=False), tol=1e-6)
    assert (prices.status, prices.lower_bound) == ("optimal", approx(whole.lower_bound, rel=1e-6))
    assert chp.verify(case, prices)
    assert chp.price(chp.read("europe")).sizes["iteration"] <= 60


@pytest.mark.parametrize(("ramp", "lengths"), [(60, [1] * 6), (40, [6])])
def test_a_plan_is_split_into_excursions_only_where_the_ramps_allow(ramp, lengths):
    """The base stays at 0 MW. The other plan goes to 40 MW, and then to 50."""
    unit = {"power_max": 100, "curve": [(0, 0), (50, 500), (100, 2000)], "ramp_up": ramp, "ramp_down": ramp}
    oracle = Oracle(Market(chp.make_case(demand=[50] * 6, generators={"g": unit | {"must_run": True}})))
    base, other = (oracle.respond_with_members(np.full(6, price)) for price in (5.0, 20.0))
    model = CutModel(oracle, base, oracle.block, States(oracle.units, oracle.splittable))
    cuts = model.cuts_for(other, model.no_cuts())
    assert (cuts.end - cuts.start).tolist() == lengths


def test_scarce_reserve_in_short_steps_with_the_settings_for_a_large_master(monkeypatch):
    """Ramps cannot deliver the reserve in some steps, so its price runs to the cap there."""
    rng, steps = np.random.default_rng(2), 18
    units = {
        i: {
            "power_min": 10,
            "power_max": 100,
            "marginal_cost": 20 + 3 * i,
            "ramp_up": ramp,
            "ramp_down": ramp,
        }
        | {
            "startup_cost": 300,
            "no_load_cost": 50,
            "min_up_time": 0.5,
            "startup_limit": 15,
            "initial_on": i < 6,
        }
        for i, ramp in enumerate(rng.uniform(30, 90, 16))
    }
    reserve = {"spinning": {"reserve": "up", "quantity": rng.uniform(30, 110, steps)}}
    demand = 400 + np.cumsum(rng.uniform(-20, 50, steps))
    case = chp.make_case(demand=demand, generators=units, requirements=reserve, step_hours=1 / 12)
    monkeypatch.setattr("chp.hull.cuts._FEW_CUTS", 5)
    monkeypatch.setattr("chp.hull.methods.level._HEAVY_WORK", 0)
    prices = chp.price(case)
    assert prices.status == "optimal" and chp.verify(case, prices)
    assert 0 < (prices.requirement_price == prices.price_cap).sum() < steps


def test_a_priced_row_over_some_of_the_short_steps():
    ramps = {"power_min": 10, "power_max": 100, "ramp_up": 90, "ramp_down": 90}
    units = {f"g{i}": ramps | {"marginal_cost": 20 + i, "no_load_cost": 50} for i in range(9)}
    case = chp.make_case(demand=np.linspace(200, 400, 6), generators=units, step_hours=0.25)
    cap = chp.PricedConstraint("cap", lambda market: market.generators.power.loc[["g0"], [2, 3, 5]] <= 40)
    prices = chp.price(case, extensions=[cap])
    assert prices.status == "optimal" and prices.cap_price.max() > 1
    assert chp.verify(case, prices, extensions=[cap])
