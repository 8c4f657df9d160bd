import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from tests import known
from tests.effort import seeds
from tests.synthetic import random_market

LINEAR = ["convex-hull", "economic-dispatch", "fixed-commitment", "relaxed"]


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_uplift_is_the_duality_gap_and_hull_prices_minimise_it(seed):
    case = random_market(np.random.default_rng(seed), units=6, odd=seed % 2)
    schedule = chp.commit(case, gap=0)
    compared = chp.compare(case, schedule, rules=LINEAR)
    assert_allclose(compared.schedule_cost, schedule.cost)
    assert_allclose(compared.uplift.sum("participant"), schedule.cost - compared.lagrangian, atol=1e-6)
    assert compared.uplift.min() > -1e-6
    assert (compared.total_uplift >= compared.total_uplift[0] - 1e-5).all()
    assert set(compared.kind.values) == {
        "generator",
        "bid",
        "storage",
        "link",
        "network",
        "region",
        "imbalance",
        "price_taker",
        "reserve",
    }
    assert chp.verify(case, compared)


def test_money_adds_up():
    case = known.triangle()
    settled = chp.settle(case, chp.commit(case), chp.price(case))
    assert settled.consumer_payment.item() == approx(50 * 70 + 100 * 90)
    assert settled.congestion_rent.item() == approx(60 * 60)
    generators = settled.revenue.where(settled.kind == "generator").sum()
    assert settled.consumer_payment.item() == approx(generators + settled.congestion_rent)


def test_make_whole_covers_losses_only():
    case = chp.read("example2")
    settled = chp.settle(case, chp.commit(case), chp.price(case)).sel(participant=["U1", "U2"])
    assert_allclose(
        [settled.profit, settled.best_profit, settled.make_whole],
        [[562.5, -50], [625, 0], [0, 50]],
        atol=1e-9,
    )


def test_own_prices_and_schedule():
    case = chp.read("example2")
    labels = {"generator": ["U3", "U2", "U1"], "time": [1]}
    mine = xr.Dataset(
        {
            "commitment": (("generator", "time"), [[1], [1], [1]]),
            "power": (("generator", "time"), [[5], [40], [20]]),
        },
        labels,
    )
    settled = chp.settle(case, mine, 25)
    assert settled.schedule_cost.item() == approx(150 + 900 + 200)
    assert_allclose(settled.uplift[:3], [30 * 15, 0, 25], atol=1e-9)
    with pytest.raises(chp.InputError, match="between the floor and the cap"):
        chp.settle(case, mine, 1e6)


def test_compare_says_what_it_leaves_out():
    compared = chp.compare(chp.window(chp.read("belgium"), hours=4))
    assert compared.rule.values.tolist() == LINEAR
    assert compared.left_out.startswith("primal-dual: 248 generator-steps")


def test_explanation_names_the_mix_and_the_cost_recovered():
    case = chp.read("example2")
    explanation = chp.explain(case, chp.price(case), 1)
    assert explanation.plan_generator.values.tolist() == ["U2", "U2"]
    assert_allclose(
        [explanation.plan_weight, explanation.plan_startup_cost, explanation.plan_power[:, 0]],
        [[0.625, 0.375], [0, 100], [0, 40]],
    )
    assert_allclose(explanation.plan_profit, 0, atol=1e-9)
    assert "37.5%  on in step 1; recovers start-up 100.00" in explanation.text


def test_explanation_names_what_binds():
    case = known.flow_based()
    explanation = chp.explain(case, chp.price(case), 1, "C")
    assert (explanation.limit.item(), explanation.limit_price.item()) == ("cb", approx(40))
    assert explanation.marginal.values.tolist() == ["A", "B"]
    spike = chp.explain(known.chen(), chp.price(known.chen()))
    assert spike.energy_price.item() == approx(276)
    assert "ramp up" in spike.limit_kind
    assert spike.plan_no_load_cost.max() >= 60
