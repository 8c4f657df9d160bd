"""Average incremental cost, least make-whole and fast-start pricing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import chp
from tests.books import random_book
from tests.effort import only_if_thorough
from tests.grids import random_grid
from tests.known import convex, unit
from tests.synthetic import random_market

AIC, LEAST, FAST = NEW = "average-incremental-cost", "least-make-whole", "fast-start"


def test_the_first_example_of_stevens_oneill_and_papavasiliou():
    case = chp.make_case(
        demand=110, generators={"A": unit(30, 10), "B": unit(100, 20, power_min=90, no_load_cost=1000)}
    )
    comparison = chp.compare(case, rules=["fixed-commitment", "convex-hull", AIC, LEAST])
    assert_allclose(comparison.energy_price.squeeze(), [10, 30, 280 / 9, 280 / 9])
    assert_allclose(comparison.uplift.sel(rule=AIC, participant=["A", "B"]), [1900 / 9, 1000 / 9])
    assert_allclose(comparison.total_make_whole, [1900, 100, 0, 0], atol=1e-6)


def seventh_example():
    costs = {"startup_cost": 1000, "no_load_cost": 1000}
    on = unit(200, 10, power_min=100, initial_on=True, **costs | {"no_load_cost": 1100})
    return chp.make_case(demand=[190, 150], generators={"A": on, "B": unit(200, 80, **costs)})


@pytest.mark.parametrize(
    ("rule", "expected"), [(AIC, [21.5789, 10]), (LEAST, [16.5700, 16.3447]), (FAST, [26, 26])]
)
def test_the_seventh_example_of_stevens_and_that_verify_checks_each_rule(rule, expected):
    prices = chp.price(case := seventh_example(), rule)
    assert_allclose(prices.energy_price[0], expected, atol=1e-4)
    assert chp.verify(case, prices)
    for factor in (0.9, 1.1) if rule != AIC else (0.9,):
        assert f"FAIL  {rule} conditions" in str(
            chp.verify(case, prices.assign(energy_price=factor * prices.energy_price))
        )


def test_no_price_makes_both_a_seller_and_its_buyers_whole():
    bids = {"first": {"price": 10_000, "quantity": 90}, "second": {"price": 20, "quantity": 20}}
    case = chp.make_case(demand=0, generators={"seller": unit(200, 50, power_min=100)}, bids=bids)
    outcome = chp.compare(case, rules=[LEAST]).squeeze()
    assert (outcome.energy_price, outcome.make_whole.sel(participant="second")) == (approx(50), approx(300))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, 50 + 5 + 1200 / 40),
        ({"min_up_time": 2}, 10),
        ({"min_up_time": 2, "fast_start": True}, 50 + 5 + 1200 / 80),
        ({"fast_start": False}, 10),
    ],
)
def test_which_units_count_as_fast_start(fields, expected, tmp_path):
    peaker = unit(40, 50, power_min=40, no_load_cost=200, startup_cost=1200, **fields)
    chp.write(
        chp.make_case(demand=[110, 110], generators={"base": unit(100, 10), "peaker": peaker}),
        tmp_path / "case",
    )
    assert_allclose(chp.price(chp.read(tmp_path / "case"), FAST).energy_price, expected)


def test_the_fast_start_example_of_unitcommitment_jl(data):
    case = chp.read(data / "ucjl" / "current-format" / "aelmp_simple.json.gz")
    assert chp.price(case, FAST).energy_price.item() == approx(274.3333)


def test_least_make_whole_prices_give_no_link_an_unbounded_profit():
    generators = {
        "cheap": convex("A", 10, 50),
        "dear": unit(100, 20, zone="B", power_min=30, startup_cost=600),
    }
    case = chp.make_case(
        demand={"A": 0, "B": 70}, generators=generators, links={"AB": {"from": "A", "to": "B"}}
    )
    assert_allclose(chp.price(case, LEAST).energy_price, 40)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: random_market(np.random.default_rng(0)), marks=only_if_thorough),
        pytest.param(lambda: random_grid(1, steps=2), marks=only_if_thorough),
        lambda: chp.make_case(**random_book(5)),
    ],
    ids=["zones", "grid", "book"],
)
def test_no_rule_beats_the_hull_in_uplift_or_least_make_whole_in_losses(make):
    case = make()
    schedule = chp.commit(case)
    results = {
        rule: chp.price(case, rule, schedule=schedule) for rule in ("convex-hull", "fixed-commitment", *NEW)
    }
    assert all(chp.verify(case, results[rule]) for rule in NEW)
    settled = {rule: chp.settle(case, schedule, prices) for rule, prices in results.items()}
    uplift = {rule: float(money.total_uplift) for rule, money in settled.items()}
    losses = {
        rule: float(money.total_make_whole + money.network_shortfall) for rule, money in settled.items()
    }
    assert uplift["convex-hull"] <= min(uplift.values()) + 1e-3 < max(uplift.values())
    assert losses[LEAST] <= min(losses.values()) + 1e-3 < max(losses.values())


def test_all_means_every_rule_that_applies():
    case = chp.read("example2")
    comparison = chp.compare(case, chp.commit(case), rules="all")
    assert comparison.sizes["rule"] == 8 and comparison.left_out.startswith("european: ")


def test_average_incremental_cost_takes_output_below_the_minimum_at_its_average():
    steep = {"power_min": 40, "power_max": 90, "curve": [(40, 600), (90, 8600)]}
    case = chp.make_case(
        demand=[110], generators={"base": {"power_max": 80, "marginal_cost": 25}, "steep": steep}
    )
    prices = chp.price(case, "average-incremental-cost")
    assert prices.energy_price.item() == approx(25)
    assert chp.verify(case, prices)
