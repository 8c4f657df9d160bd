"""Reserve products, held by generators, stores and users' participants."""

import numpy as np
import pytest
from pytest import approx

import chp
from chp.formulations import ExtendedHull
from tests.effort import seeds
from tests.synthetic import random_market, with_products

pytestmark = pytest.mark.filterwarnings("ignore::chp.InputWarning")

PRODUCTS = {
    "fast": {"direction": "up", "minutes": 5, "hours": 0.5},
    "slow": {"direction": "up", "minutes": 30},
}


def two_products(**parts):
    """The cheap plant ramps 5 MW in 5 minutes and 30 in 30. The dear one makes up for what it holds back."""
    cheap = {"power_max": 100, "marginal_cost": 10, "ramp_up": 60, "reserve_cost": {"fast": 3}}
    case = chp.make_case(
        demand=[150],
        reserves=PRODUCTS,
        requirements={"quick": {"reserve": "fast", "quantity": 4}, "any": {"quantity": 20}},
        generators={"cheap": cheap, "dear": {"power_max": 200, "marginal_cost": 40, "committable": False}},
    )
    return chp.edit(case, **parts)


def test_a_product_earns_the_lost_margin_and_its_cost():
    prices = chp.price(two_products())
    assert prices.lower_bound == approx(80 * 10 + 70 * 40 + 4 * 3)
    assert prices.reserve_price.values.ravel() == approx([33, 30])
    assert prices.reserve_held.sel(generator="cheap").values.ravel() == approx([4, 16])


def test_a_product_is_removed_with_its_offers():
    case = two_products(reserves={"fast": None}, requirements={"quick": None})
    assert chp.price(case).lower_bound == approx(80 * 10 + 70 * 40)


def test_a_unit_holds_no_more_than_it_ramps_in_the_time():
    schedule = chp.commit(two_products(requirements={"quick": {"quantity": 7}}))
    assert schedule.reserve_short.sel(requirement="quick").item() == approx(2)


def test_a_limit_makes_a_convex_generator_eligible():
    prices = chp.price(two_products(generators={"dear": {"reserve_max": {"slow": 10}}}))
    assert prices.lower_bound == approx(90 * 10 + 60 * 40 + 4 * 3)


@pytest.mark.parametrize(
    ("direction", "changes", "held"),
    [
        ("up", {}, 8),  # 2 hours of 8 MW take the 20 MWh above the minimum, at 80%
        ("non_spinning", {}, 8),
        ("up", {"discharge_max": 6}, 6),
        ("up", {"reserve_max": {"r": 3}}, 3),
        ("down", {}, 15),  # 2 hours of 15 MW fill the 15 MWh left, at 50%
        ("down", {"charge_max": 7}, 7),
    ],
)
def test_a_store_needs_power_and_energy(direction, changes, held):
    store = {"capacity": 40, "level_min": 5, "initial_level": 25, "target": 25, "reserve_max": np.inf}
    store |= {"charge_max": 30, "discharge_max": 30, "charge_efficiency": 0.5, "discharge_efficiency": 0.8}
    case = chp.make_case(
        demand=[0],
        price_floor=-1,
        reserves={"r": {"direction": direction, "hours": 2}},
        requirements={"need": {"reserve": "r", "quantity": 50, "penalty": 9}},
        storage={"battery": store | {"reserve_cost": 2} | changes},
    )
    prices = chp.price(case)
    assert prices.storage_reserve_held.item() == approx(held)
    assert prices.lower_bound == approx(2 * held + 9 * (50 - held))
    assert chp.verify(case, prices)
    more = prices.assign(
        storage_reserve_held=prices.storage_reserve_held + 1, reserve_short=prices.reserve_short - 1
    )
    assert "storage 'battery'" in str(chp.verify(case, more))


def test_without_a_table_the_products_are_the_three_directions():
    store = {"capacity": 10, "discharge_max": 10, "initial_level": 10, "target": 10, "reserve_max": {"up": 6}}
    units = {
        "A": {"power_max": 50, "marginal_cost": 10},
        "B": {"power_max": 50, "marginal_cost": 30, "committable": False},
    }
    case = chp.make_case(demand=[60], reserve=10, generators=units, storage={"battery": store})
    assert case.reserve_direction.values.tolist() == ["up", "down", "non_spinning"]
    assert chp.price(case).lower_bound == approx(46 * 10 + 14 * 30)
    assert chp.edit(
        chp.make_case(demand=[60], reserve=10, generators=units), storage={"battery": store}
    ).equals(case)


def test_extensions_name_products():
    def load(model, case):
        held = model.add_variables(0, 3, coords=[case.indexes["time"]], name="held")
        return chp.Offer(0 * held, held, reserve_fast=held)

    at_most = chp.PricedConstraint(
        "most", lambda market: market.generators.reserve_slow.sum("generator") <= 14
    )
    case, extensions = two_products(), [chp.Participant("load", load), at_most]
    prices = chp.price(case, extensions=extensions)
    assert prices.lower_bound == approx(83 * 10 + 67 * 40 + 3 * 3 + 3 * 1)
    assert prices.most_price.item() == approx(3)
    assert chp.verify(case, prices, extensions=extensions)


@pytest.mark.parametrize("seed", seeds(1, 25))
def test_random_markets_agree_with_the_extended_hull(seed):
    rng = np.random.default_rng(seed)
    case = with_products(rng, random_market(rng, steps=3))
    if "g0" in case.generator:  # the extended hull is exact only for a convex cost, so it keeps one fuel
        case = chp.edit(case, generators={"g0": {"heat_rate": {"oil": None}, "no_load_heat": {"oil": None}}})
    prices, schedule = chp.price(case), chp.commit(case, gap=0)
    assert prices.lower_bound == approx(chp.price(case, "relaxed", formulation=ExtendedHull()).cost, rel=1e-7)
    assert chp.verify(case, prices) and chp.verify(case, schedule)
    uplift = chp.settle(case, schedule, prices).total_uplift.item()
    assert uplift == approx(schedule.cost - prices.lower_bound, abs=1e-7 * abs(schedule.cost))


@pytest.mark.parametrize(
    ("held", "text"),
    [([6, 14], "ramps in its minutes"), ([-1, 21], "below 0"), ([4, 15], "falls short"), ([5, 15], "cost")],
)
def test_verify_checks_each_product(held, text):
    case = two_products()
    schedule = chp.commit(case)
    schedule.reserve_held.loc[{"generator": "cheap", "time": 1}] = held
    assert any(
        text in f"{check.name} {check.detail}"
        for check in chp.verify(case, schedule).checks
        if not check.passed
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"reserves": {"fast": {"direction": "sideways"}}}, "reserve_direction.*'sideways' is not one of up"),
        ({"reserves": {"new": {"minutes": 5}}}, "reserve_direction.*is missing"),
        ({"reserves": {"fast": {"minutes": 0}}}, r"reserve_minutes.*above 0 \(min\)"),
        ({"reserves": {"fast": None}}, "requirement_reserve.*'fast' is not one of"),
        ({"requirements": {"any": {"reserve": "down"}}}, "'down' is not one of fast, slow, up"),
        ({"requirements": {"any": {"reserves": ["slwo"]}}}, "unknown reserve 'slwo'.*'slow'"),
        ({"requirements": {"quick": {"reserves": ["slow"]}}}, "beside requirement_reserves"),
        ({"generators": {"cheap": {"reserve_cost": {"slow": -1}}}}, "reserve_cost.*at least 0"),
    ],
)
def test_bad_products_are_named(parts, message):
    with pytest.raises(chp.InputError, match=message):
        two_products(**parts)
