"""Shedding, reserve shortfall, outages of lines, links that run backwards, and prices that nothing sets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.pricing.rules import RULES
from tests.effort import seeds
from tests.enumeration import hull_value
from tests.known import convex, unit
from tests.synthetic import random_market


def mesh(committable, **more):
    """A twentieth of what goes from A to C takes the 2 MW line, and 19 twentieths of what goes to B."""
    lines = {"AB": (1, 2), "BC": (18, 500), "AC": (1, 500)}
    fixed_cost = {"no_load_cost": 1e-3} if committable else {"committable": False}
    return chp.make_case(
        demand={"A": 0, "B": 0, "C": 90},
        generators={"cheap": unit(200, 5, zone="A", **fixed_cost), "dear": convex("C", 2005)},
        lines={
            name: {"from": name[0], "to": name[1], "reactance": x, "capacity": most}
            for name, (x, most) in lines.items()
        },
        **more,
    )


@pytest.mark.parametrize("committable", [False, True])
def test_no_power_appears_at_a_bus_without_load(committable):
    case = mesh(committable)
    schedule = chp.commit(case)
    assert (float(schedule.cost), float(schedule.shed.sum())) == (approx(40 * 5 + 50 * 2005, abs=0.01), 0)
    for rule in ("convex-hull", "relaxed", "fixed-commitment"):
        prices = chp.price(case, rule)
        assert (prices.status, float(prices.shed.sum())) == ("optimal", 0), rule
        assert_allclose(prices.energy_price[:, 0], [5, 5 + 19 * 2000, 2005], atol=0.01, err_msg=rule)
        assert chp.verify(case, prices), rule
        assert chp.settle(case, schedule, prices).total_uplift == approx(0, abs=0.01), rule


def test_an_early_stop_that_sheds_more_than_demand_claims_no_upper_bound():
    case = mesh(True)
    # This method has a price for each bus, so its first schedule has power from nowhere at the empty one.
    prices = chp.price(case, method="kelley", iteration_limit=1, start=np.array([[5], [10_000], [2005]]))
    assert (prices.status, prices.upper_bound) == ("iteration_limit", np.inf)
    assert chp.verify(case, prices)


def scarce_market(seed):
    rng = np.random.default_rng(seed)
    case = random_market(rng, steps=3).drop_vars(["heat_rate", "no_load_heat"])
    lost_load = rng.choice([np.nan, 90, 200], case.demand.shape)
    return case.assign(
        demand=case.demand * rng.choice([0, 0.2, 9], case.demand.shape),
        lost_load_price=(("zone", "time"), lost_load),
        requirement_penalty=("requirement", [15, np.nan, 40, 0]),
        line_in_service=(("line", "time"), rng.random((4, 3)) < 0.7),
        link_efficiency=("link", [1, 0.95, 0.9]),
        link_cost=("link", [0, 0.5, 2]),
    )


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_scarce_markets_against_enumeration(seed):
    case = scarce_market(seed)
    prices, schedule = chp.price(case), chp.commit(case, gap=0)
    assert (prices.status, prices.lower_bound) == ("optimal", approx(hull_value(case), rel=1e-7))
    assert prices.shed.sum() > 1
    for result in (prices, schedule):
        assert (result.shed <= case.demand + 1e-6).all()
        assert chp.verify(case, result)
    settled = chp.settle(case, schedule, prices)
    assert settled.total_uplift == approx(schedule.cost - prices.lower_bound, abs=1e-4)
    assert settled.uplift.min() > -1e-5


def test_verification_sees_load_shed_where_there_is_none():
    case = chp.make_case(
        demand={"small": 3, "large": 50},
        generators={"g": convex("large", 10, 20)},
        links={"cable": {"from": "small", "to": "large"}},
    )
    schedule = chp.commit(case)
    moved = schedule.assign(shed=schedule.shed.copy(data=[[33], [0]]), link_flow=0 * schedule.link_flow + 30)
    assert chp.verify(case, schedule)
    assert "shed load (MW) is above demand by 30" in str(chp.verify(case, moved))


@pytest.mark.parametrize("solve", [chp.price, chp.commit, lambda case: chp.price(case, "relaxed")])
@pytest.mark.parametrize("committable", [False, True])
def test_a_storage_target_that_supply_cannot_meet_is_refused(solve, committable):
    store = {"capacity": 50, "charge_max": 50, "discharge_max": 50, "target": 30}
    plant = unit(20, 10, committable=committable, no_load_cost=5)
    case = chp.make_case(demand=4, generators={"g": plant}, storage={"s": store})
    with pytest.raises(chp.InputError, match=r"zone 'system'.*with all load shed, 10 MW are still missing"):
        solve(case)


def test_lost_load_prices_and_nested_penalties_make_demand_curves():
    case = chp.make_case(
        demand=[60, 85, 95, 130],
        zones={"system": {"lost_load_price": 900}},
        generators={"g": unit(100, 20, no_load_cost=1e-6)},
        requirements={"least": {"quantity": 10, "penalty": 300}, "wanted": {"quantity": 20, "penalty": 50}},
    )
    for rule in ("convex-hull", "fixed-commitment"):
        prices = chp.price(case, rule)
        assert_allclose(prices.energy_price[0], [20, 70, 370, 900], atol=1e-4)
        assert_allclose(prices.reserve_short, [[0, 0, 5, 10], [0, 5, 15, 20]], atol=1e-6)
        assert_allclose(prices.shed[0], [0, 0, 0, 30], atol=1e-6)
    with pytest.raises(chp.InputError, match=r"lost_load_price.*above price_cap"):
        chp.check(case.assign(price_cap=500))


def test_a_line_out_of_service_leaves_the_loop_and_one_of_no_capacity_is_warned_of():
    out = mesh(False).assign(line_in_service=("line", [False, True, True]))
    assert chp.commit(out).cost == approx(90 * 5)
    assert chp.verify(out, chp.price(out))
    with pytest.warns(chp.InputWarning, match=r"line 'AB'.*line_in_service"):
        assert chp.commit(mesh(False).assign(line_capacity=("line", [0, 500, 500]))).cost == approx(90 * 2005)


def test_losses_and_cost_apply_whichever_way_a_link_runs():
    link = {"from": "A", "to": "B", "capacity": 99, "flow_min": -99, "efficiency": 0.8, "cost": 2}
    plants = {"a": convex("A", 10, [0, 99]), "b": convex("B", 10, [99, 0])}
    case = chp.make_case(demand={"A": [40, 0], "B": [0, 40]}, generators=plants, links={"l": link})
    prices = chp.price(case)
    assert_allclose(prices.link_flow[0], [-50, 50])
    assert_allclose(prices.energy_price, [[15, 10], [10, 15]])
    assert chp.commit(case, given=chp.commit(case)[["commitment", "link_flow"]]).cost == approx(100 * 12)


def test_no_power_goes_round_in_a_loop_of_links():
    flow = chp.price(chp.window(chp.read("europe"), hours=3))
    case = chp.read("europe")
    zones = list(case.zone.values)
    for step in flow.link_flow.values.T:
        sends = np.zeros((len(zones), len(zones)))
        for start, end, power in zip(case.link_from.values, case.link_to.values, step, strict=True):
            sends[zones.index(start), zones.index(end)] += power > 1e-6
        assert sends.any()
        assert not np.linalg.matrix_power(sends, len(zones)).any()


@pytest.mark.parametrize("rule", [rule for rule in RULES if rule not in ("primal-dual", "european")])
@pytest.mark.parametrize("committable", [False, True])
def test_undetermined_prices_stay_off_the_cap_and_floor(rule, committable):
    plant = unit(100, 20, zone="town", committable=committable, no_load_cost=1e-4)
    case = chp.make_case(demand={"town": [0, 50, 100], "empty": [0, 0, 0]}, generators={"g": plant})
    prices = chp.price(case, rule)
    assert_allclose(prices.energy_price.sel(zone="empty"), 0)
    assert abs(prices.energy_price).max() < 25
    assert chp.verify(case, prices)


def test_minimum_times_round_alike_at_any_spelling_of_the_step():
    block = unit(10, 1, power_min=10, min_up_time=2, start_types=[(0, 0), (1, 50)], initial_hours=1)
    for step in (1 / 3, 0.333333, 0.333334):
        case = chp.make_case(
            demand=[10] * 6 + [0], generators={"block": block, "dear": unit(10, 99)}, step_hours=step
        )
        schedule = chp.commit(case)
        assert schedule.cost == approx(20 + 50, rel=1e-4)
        assert chp.verify(case, schedule)
        assert chp.window(case, hours=1).sizes["time"] == 3


def test_a_stuck_unit_names_the_fields_that_conflict():
    stuck = unit(
        60, 10, ramp_down=5, ramp_up=5, initial_on=True, initial_power=90, must_run=True, min_down_time=4
    )
    with pytest.raises(chp.InputError) as caught:
        chp.price(chp.make_case(demand=[50], generators={"g": stuck}))
    assert "ramp_down (5 MW/h), initial_power (90 MW), must_run" in str(caught.value)
    assert "ramp_up" not in str(caught.value)


def test_scaled_variables_of_an_extension_mean_the_same():
    def importer(model, case):
        bought = model.add_variables(1, 30, coords=[case.indexes["time"]], name="bought", scaling=1e-2)
        model.add_constraints(bought.sum() <= 25, name="quota", scaling=7)
        return bought, 4 * bought.sum()

    case, extensions = (
        chp.make_case(demand=[50], generators={"g": unit(99, 10, no_load_cost=1)}),
        [chp.ConvexParticipant("x", importer)],
    )
    assert chp.commit(case, extensions=extensions).cost == approx(25 * 4 + 25 * 10 + 1)
    assert chp.price(case, extensions=extensions).x_bought.item() == approx(25)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"lines": {"near": {"capacity": 10, "phase_shift": -6}, "far": {}}}, "line_phase_shift"),
        ({"links": {"forced": {"flow_min": 5, "from": "b", "to": "a"}}}, "link_flow_min"),
    ],
)
def test_an_infeasible_network_names_the_field_that_causes_it(parts, cause):
    ((table, members),) = parts.items()
    usual = {"from": "a", "to": "b"} | ({"reactance": 0.1} if table == "lines" else {})
    case = chp.make_case(
        demand={"a": [50], "b": [0]},
        generators={"plant": {"zone": "a", "power_max": 200, "marginal_cost": 10}},
        **{table: {name: usual | fields for name, fields in members.items()}},
    )
    with pytest.raises(chp.InputError, match=cause) as refusal:
        chp.commit(case)
    assert "storage" not in str(refusal.value)
