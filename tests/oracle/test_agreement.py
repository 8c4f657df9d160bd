"""The dynamic programme, the MILP and enumeration on seeded random units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import chp
from chp.formulations import ExtendedHull
from chp.model.market import Market
from chp.oracle import dynamic
from chp.oracle.fleet import Oracle
from chp.studies.of_formulations import standard_formulations
from chp.verification.rows import generator_faults
from chp.verification.rows.reading import Reading
from tests.effort import THOROUGH, by_effort
from tests.enumeration import Unit
from tests.synthetic import all_reserves, fleet_case, random_prices, with_products, without_stuck_units

SHARE = 1 if THOROUGH else 0.4


def by_zone(market, prices):
    """Return a price vector as an array by (zone, product, time)."""
    of_requirements = prices[market.net_demand.size :].reshape(-1, len(market.time))
    return np.stack([market.energy(prices), *(market.counts_towards @ of_requirements)], axis=1)


def checked_profit(oracle, prices):
    """Return each unit's best profit, after the verifier has checked its schedule and its cost."""
    market, plans = oracle.market, oracle.respond(prices)
    generator = market.unit_at[oracle.distinct]
    faults, cost = generator_faults(
        market.case, generator, plans.on, plans.quantity[:, 0], plans.quantity[:, 1:]
    )
    assert not faults
    assert_allclose(plans.cost, cost, rtol=1e-9, atol=1e-6)
    return oracle.terms.profit(plans, market.worth(prices))


@pytest.mark.parametrize(
    ("steps", "step_hours"),
    by_effort((1, 1), (2, 1), (8, 2), (12, 0.25), thorough=[(3, 0.5), (5, 1), (24, 1)]),
)
def test_dynamic_programme_equals_milp(steps, step_hours):
    rng = np.random.default_rng(steps)
    market = Market(without_stuck_units(fleet_case(rng, int(500 * SHARE), steps, step_hours=step_hours)))
    quick, slow = Oracle(market), Oracle(market, "milp")
    assert quick.all_by_kernel
    assert len(quick.distinct) > 350 * SHARE
    for _ in range(2):
        prices = random_prices(rng, market)
        assert_allclose(checked_profit(quick, prices), checked_profit(slow, prices), rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(("steps", "count"), by_effort((1, 300), (2, 300), (5, 150), thorough=[(3, 250)]))
def test_dynamic_programme_equals_enumeration_also_for_infeasible_units(steps, count):
    rng, count = np.random.default_rng(100 + steps), int(count * SHARE)
    market = Market(fleet_case(rng, count, steps, step_hours=rng.choice([1, 0.5])))
    prices, read = random_prices(rng, market), Reading(market.case)
    terms, worth = market.fleet_terms.take(market.unit_at), market.worth(prices)
    plans = dynamic.DynamicBatch(np.arange(len(market.unit_at)), market.units, terms).respond(worth)
    plans.quantity[np.isinf(plans.cost)] = 0
    listed = [
        Unit(read, g).best_profit(by_zone(market, prices)[market.fleet.zone[g]]) for g in market.unit_at
    ]
    assert 0 < np.isinf(listed).sum() < count / 3
    assert_allclose(terms.profit(plans, worth), listed, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(("steps", "step_hours"), [(1, 1), (4, 1), (12, 0.25)])
def test_costs_that_are_not_convex(steps, step_hours, monkeypatch):
    """The kernel's buffer of paths starts so small that it has to grow."""
    monkeypatch.setattr(dynamic, "_FIRST_PATHS", 2)
    rng = np.random.default_rng(7 + steps)
    case = fleet_case(rng, int(300 * SHARE), steps, odd=True, step_hours=step_hours)
    market = Market(without_stuck_units(case))
    assert (market.units.non_convex_cost() & market.units.ramped()).sum() > 5
    prices, oracle = random_prices(rng, market), Oracle(market)
    assert oracle.all_by_kernel
    assert_allclose(
        checked_profit(oracle, prices), checked_profit(Oracle(market, "milp"), prices), rtol=1e-9, atol=1e-6
    )


@pytest.mark.parametrize(("steps", "step_hours", "odd"), [(2, 1, False), (6, 1, True), (10, 0.25, False)])
def test_reserve_products_with_limits_and_costs(steps, step_hours, odd):
    rng = np.random.default_rng(40 + steps)
    case = fleet_case(rng, int(300 * SHARE), steps, odd=odd, step_hours=step_hours)
    market = Market(with_products(rng, without_stuck_units(case)))
    quick, slow = Oracle(market), Oracle(market, "milp")
    assert quick.all_by_kernel
    for _ in range(2):
        prices = random_prices(rng, market)
        held = quick.respond(prices).quantity[:, 1:] > 0
        assert held.any(axis=(0, 2)).all() and (held[:, :3].sum(axis=1) > 1).any()
        assert_allclose(checked_profit(quick, prices), checked_profit(slow, prices), rtol=1e-9, atol=1e-6)


def test_a_dented_curve_is_solved_exactly():
    """Without ramps the best output of a step is at a point of the curve, so the points decide."""
    rng = np.random.default_rng(3)
    points, costs = np.array([10.0, 25, 30, 55, 80]), np.cumsum(rng.uniform(0, 900, (60, 5)), axis=1)
    units = {
        i: {"power_min": 10, "power_max": 80, "curve": list(zip(points, curve_cost, strict=True))}
        for i, curve_cost in enumerate(costs)
    }
    market, prices = Market(chp.make_case(demand=[0] * 6, generators=units)), rng.uniform(5, 60, 6)
    oracle = Oracle(market)
    best = (prices[:, None] * points - costs[:, None]).max(axis=2).clip(0).sum(axis=1)
    assert market.units.non_convex_cost().sum() > 50
    assert_allclose(oracle.terms.profit(oracle.respond(prices), market.worth(prices)), best, atol=1e-7)


def test_identical_units_are_solved_once():
    oracle = Oracle(Market(chp.read("scarf")))
    assert oracle.count.tolist() == [6, 5, 5]


@pytest.mark.filterwarnings("ignore::chp.InputWarning")
def test_units_that_cannot_start_or_stop():
    rng = np.random.default_rng(11)
    market = Market(without_stuck_units(fleet_case(rng, 120 if THOROUGH else 60, 4, barred=True)))
    assert (market.units.startup_limit[:, None] < market.units.power_min).any(axis=1).sum() > 5
    prices, read, by_kernel = random_prices(rng, market), Reading(market.case), Oracle(market)
    worth, units = by_zone(market, prices), market.unit_at[by_kernel.distinct]
    listed = [Unit(read, unit).best_profit(worth[market.fleet.zone[unit]]) for unit in units]
    for formulation in (None, standard_formulations()["one-bin"], ExtendedHull()):
        by_milp = Oracle(market, "milp", formulation)
        assert_allclose(checked_profit(by_milp, prices), listed, rtol=1e-9, atol=1e-6)
    assert_allclose(checked_profit(by_kernel, prices), listed, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(("seed", "last_cost"), [(0, (20, 40)), (1, (20, 40)), (2, (14, 16))])
def test_reserve_caps_with_slow_ramps_and_long_runs(seed, last_cost):
    """The last fleet's curves often flatten towards the top."""
    rng, steps = np.random.default_rng(seed), 16

    def slow_unit():
        size = rng.uniform(40, 100)
        limits = {
            name: size * rng.uniform(0.02, 0.3)
            for name in ("ramp_up", "ramp_down", "reserve_up_max", "reserve_down_max")
        }
        return limits | {
            "power_max": size,
            "power_min": size * rng.uniform(0, 0.5),
            "curve": [
                (0, 0),
                (0.7 * size, size * rng.uniform(0, 14)),
                (size, size * rng.uniform(*last_cost)),
            ],
            "no_load_cost": rng.uniform(0, 600),
            "startup_limit": size * rng.uniform(0.5, 1.1),
            "shutdown_limit": size * rng.uniform(0.5, 1.1),
            "min_up_time": rng.integers(1, 9),
            "initial_on": rng.random() < 0.5,
        }

    units = {i: slow_unit() for i in range(40)}
    market = Market(chp.make_case(demand=[0] * steps, generators=units, requirements=all_reserves()))
    quick, prices = Oracle(market), random_prices(rng, market)
    assert quick.all_by_kernel
    assert np.isfinite(market.units.reserve_up_max).all()
    assert_allclose(
        checked_profit(quick, prices), checked_profit(Oracle(market, "milp"), prices), rtol=1e-9, atol=1e-6
    )
