"""What users of similar tools have reported. For files see tests/io, and for solvers tests/solver."""

import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.pricing.rules import RULES
from tests import known
from tests.known import unit

BACKSTOP = {"backstop": unit(1000, 100)}


def output(demand, **fields):
    """Return the scheduled output of a cheap unit with these fields, beside a dear flexible one."""
    case = chp.make_case(demand=demand, generators={"g": unit(100, 10) | fields} | BACKSTOP)
    schedule = chp.commit(case, gap=0)
    assert chp.verify(case, schedule)
    return schedule.power.sel(generator="g").values.tolist()


@pytest.mark.parametrize("rule", [rule for rule in RULES if rule != "european"])
def test_every_rule_gives_finite_prices_in_one_layout(rule):
    case = (
        chp.read("example2")
        .assign(requirement_quantity=("requirement", [5.0]))
        .assign_coords(requirement=["r"])
    )
    prices = chp.price(case, rule)
    assert prices.energy_price.dims == ("zone", "time")
    assert prices.reserve_price.dims == ("reserve", "zone", "time")
    assert 10 <= prices.energy_price.item() < 100
    assert (prices.rule, prices.status) == (rule, "optimal")
    assert {"power", "commitment", "shed", "log_lower_bound"} <= set(prices.data_vars)
    assert chp.verify(case, prices)


def test_ramps_push_prices_beyond_every_offer():
    slow = unit(100, 10, ramp_up=10, ramp_down=10, committable=False)
    prices = chp.price(chp.make_case(demand=[20, 80], generators={"slow": slow, "fast": unit(100, 50)}))
    assert_allclose(prices.energy_price[0], [-30, 50])


def test_a_flat_case_is_the_same_at_any_step_length():
    units = {
        "a": unit(60, 10, power_min=30, no_load_cost=200, ramp_up=30, initial_on=True, initial_power=60),
        "b": unit(50, 20, power_min=20, no_load_cost=300),
    }
    hourly = chp.make_case(demand=[85] * 2, generators=units, reserve=3, price_cap=500)
    for minutes in (60, 15, 5):
        case = chp.resample(hourly, minutes / 60)
        prices = chp.price(case)
        assert_allclose(prices.energy_price, 26)
        assert chp.commit(case, gap=0).cost == approx(2 * (600 + 200 + 500 + 300))


def test_start_up_limit_holds_in_the_first_step_and_without_a_ramp():
    assert output([90, 90], power_min=10, startup_limit=30) == approx([30, 90])


def test_a_start_up_limit_below_the_minimum_means_no_start():
    with pytest.warns(
        chp.InputWarning, match="startup_limit of generator 'g': 30 MW is below power_min, 40.*never start"
    ):
        assert output([50, 50], power_min=40, startup_limit=30) == approx([0, 0])
    assert output([50, 50], power_min=40, startup_limit=30, initial_on=True) == approx([50, 50])


@pytest.mark.parametrize("limit", ["shutdown_limit", "shutdown_power_limit"])
@pytest.mark.parametrize("before", [None, 50])
def test_a_shut_down_limit_below_the_minimum_means_no_stop(limit, before):
    with pytest.warns(
        chp.InputWarning, match=f"{limit} of generator 'g': 30 MW is below power_min, 40.*never stop"
    ):
        assert output([0, 0], power_min=40, initial_on=True, initial_power=before, **{limit: 30}) == approx(
            [40, 40]
        )


@pytest.mark.parametrize("blank", [None, np.nan, np.inf])
def test_a_blank_ramp_is_no_limit(blank):
    assert output([10, 100, 10], power_min=10, startup_cost=50, ramp_up=blank, ramp_down=blank) == approx(
        [10, 100, 10]
    )


def test_minimum_times_with_history_at_the_end_and_beyond_the_horizon():
    dear = {"marginal_cost": 200, "power_min": 10, "initial_on": True, "min_up_time": 5}
    assert output([50] * 4, **dear, initial_hours=3) == approx([10, 10, 0, 0])
    assert output([50] * 4, min_down_time=4, initial_hours=1) == approx([0, 0, 0, 50])
    assert output([0, 0, 50], power_min=40, min_up_time=168) == approx([0, 0, 50])
    assert output([50], power_min=40, min_up_time=168, min_down_time=168) == approx([50])


def test_return_from_an_outage_is_a_start():
    fields = {"power_min": 40, "ramp_up": 5, "startup_limit": 60, "initial_on": True, "initial_power": 90}
    assert output([90] * 4, **fields, availability=[1, 0, 1, 1], must_run=True) == approx([90, 0, 60, 65])
    with pytest.raises(chp.InputError, match="generator 'g', time 2: no feasible schedule"):
        output([90] * 4, **fields, ramp_down=5, shutdown_limit=50, availability=[1, 0, 1, 1])


def test_a_unit_above_its_shut_down_limit_must_come_down_first():
    fields = {"marginal_cost": 200, "power_min": 20, "initial_on": True, "initial_power": 90}
    assert output([90] * 3, **fields, ramp_down=30, shutdown_limit=35) == approx([60, 30, 0])


def test_curves_of_one_point_with_rounding_noise_and_with_a_dent():
    assert output([50, 30], power_min=40, power_max=40, curve=[(40, 500)]) == approx([40, 0])
    noisy = [(10 + 1e-13, 100), (50, 500), (100 - 1e-13, 1000 - 1e-10)]
    assert output([70], power_min=10, curve=noisy) == approx([70])
    # Dear at first and cheap after: worth running only far up the curve.
    assert output([30, 90], curve=[(0, 0), (50, 6000), (100, 6100)]) == approx([0, 90])


def test_storage_may_waste_energy_at_negative_prices_under_one_rule():
    store = {"capacity": 0, "charge_max": 10, "discharge_max": 10, "charge_efficiency": 0.5}
    case = chp.make_case(demand=20, generators={"subsidised": unit(100, -40)}, storage={"s": store})
    prices, schedule = chp.price(case), chp.commit(case)
    for result in (prices, schedule):
        assert (result.storage_charge.item(), result.storage_discharge.item()) == approx((10, 5))
    settled = chp.settle(case, schedule, prices).sel(participant="s")
    assert (settled.profit.item(), settled.uplift.item()) == approx((200, 0))


def test_the_cap_and_floor_bind_and_say_where():
    case = chp.make_case(
        demand=[150, 20], generators={"g": unit(100, 10, power_min=50, must_run=True)}, price_cap=3000
    )
    for result in (chp.price(case), chp.price(case, "relaxed"), chp.commit(case)):
        assert_allclose([result.shed[0], result.spilled[0]], [[50, 0], [0, 30]])
    assert_allclose(chp.price(case).energy_price[0], [3000, -10_000])


def test_works_after_the_caller_has_used_highs_with_other_threads():
    highspy.Highs.resetGlobalScheduler(True)
    callers = highspy.Highs()
    callers.silent()
    callers.setOptionValue("threads", 3)
    callers.minimize(callers.addVariable(1, 2))
    assert callers.getObjectiveValue() == 1
    assert chp.price(known.chen(), oracle="milp").lower_bound == approx(6975)
    assert chp.commit(known.chen()).cost == approx(7340)


def test_a_case_without_generators_or_demand():
    assert chp.price(chp.make_case(demand=[5, -5])).energy_price.values.tolist() == [[10_000, -10_000]]
    assert chp.commit(chp.make_case(demand=[5])).cost == 50_000
    nothing = chp.price(known.with_demand("example2", 0))
    assert (nothing.status, nothing.lower_bound) == ("optimal", 0)
