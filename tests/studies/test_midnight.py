"""Rolling days keep every constraint across midnight, and an idle participant does not change them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.analysis.statistics import headline
from chp.studies import days as rolling_days
from chp.verification.rows import schedule_faults
from tests.effort import only_if_thorough, seeds
from tests.known import unit
from tests.synthetic import random_unit, without_stuck_units

STEPS, STEP_HOURS = 9, 8


def random_store(rng):
    """A store whose bounds and inflow may change from step to step, and which is always feasible."""
    capacity = rng.choice([60.0, 150.0, 300.0], STEPS) if rng.random() < 0.6 else np.full(STEPS, 200.0)
    store = {
        "zone": "north",
        "capacity": capacity,
        "charge_max": 6,
        "discharge_max": rng.uniform(35, 45),
        "charge_efficiency": rng.uniform(0.7, 0.95),
        "inflow": rng.uniform(0, 4, STEPS) * (rng.random() < 0.5),
        "loss": rng.choice([0, 0.002]),
        "discharge_cost": rng.uniform(0.1, 2),
    }
    ends = [{"cyclic": True}, {"initial_level": 55, "cyclic": True}, {"initial_level": 280}, {}]
    ends.append({"initial_level": 20, "target": [None] * (STEPS - 1) + [50]})
    return store | ends[rng.integers(len(ends))]


def random_book(rng):
    """Each day has free tranches, a block below a parent without tranches, and a complex order with ramps."""
    tranches, orders = [], {}
    for day in np.flatnonzero(rng.random(3) < 0.7):
        orders[f"head {day}"] = {"kind": "block", "fixed_cost": rng.uniform(0, 99)}
        orders[f"block {day}"] = {"kind": "block", "parent": f"head {day}"}
        orders[f"plant {day}"] = {"kind": "complex", "ramp_up": 1, "ramp_down": 1, "fixed_cost": 50}
        for time in 3 * day + np.arange(1, 4):
            for side, order in (("buy", ""), ("sell", f"block {day}"), ("sell", f"plant {day}")):
                offer = {"quantity": rng.uniform(5, 25), "price": rng.uniform(5, 70)}
                tranches.append({"side": side, "zone": "south", "time": time, "order": order, **offer})
    return {"tranches": [tranches[at] for at in rng.permutation(len(tranches))], "orders": orders}


def random_days(seed):
    rng = np.random.default_rng(seed)
    generators = {
        f"g{i}": random_unit(rng, STEPS) | {"zone": rng.choice(["north", "south"])} for i in range(3)
    }
    for fields in generators.values():
        fields |= {name: fields[name] / STEP_HOURS for name in ("ramp_up", "ramp_down")}
        fields |= {
            name: min(fields[name], 4) * STEP_HOURS
            for name in ("min_up_time", "min_down_time")
            if name in fields
        }
    peaker = unit(300, rng.uniform(80, 120, STEPS), committable=False)
    link = {"from": "north", "to": "south", "capacity": 20, "flow_min": -20}
    return {
        "time": np.arange(1, STEPS + 1),
        "step_hours": STEP_HOURS,
        "demand": {zone: rng.uniform(5, 70, STEPS) for zone in ("north", "south")},
        "reserve": rng.uniform(0, 30, STEPS),
        "generators": generators | {"peaker": peaker | {"zone": "north"}},
        "storage": {"store": random_store(rng)},
        "links": {"cable": link | {"cost": np.repeat(rng.choice([0, 0.5], 3), 3)}},
        **random_book(rng),
    }


@pytest.mark.parametrize("seed", seeds(1, 60))
@only_if_thorough
def test_the_joined_days_are_a_schedule_of_the_whole_case(seed):
    case = without_stuck_units(chp.make_case(**random_days(seed)))
    days = chp.price_days(case, look_ahead=STEP_HOURS * (seed % 3), gap=0)
    assert days.attrs["status"] == "optimal", days.error.values
    # The check covers each store's balance in every step, so no energy appears or vanishes at midnight.
    faults, cost = schedule_faults(case, days)
    assert not faults
    assert days.schedule_cost.sum() == approx(cost)
    assert chp.commit(case, given=days).cost == approx(cost)
    blank = [name for name, data in days.items() if data.dtype.kind == "f" and data.isnull().any()]
    assert not blank


IDLE = {
    "generator": {"generators": {"idle": {"zone": "south", "power_max": 0, "startup_cost": 5}}},
    "store": {"storage": {"idle": {"zone": "south", "capacity": 0, "discharge_max": 0}}},
    "bid": {"bids": {"idle": {"zone": "south", "quantity": 0, "price": 30}}},
    "dear unit": {
        "generators": {"idle": {"zone": "south", **unit(9, 2e4, min_up_time=30, reserve_up_max=0)}}
    },
}


@pytest.mark.parametrize("seed", range(40))
@only_if_thorough
def test_an_idle_participant_changes_nothing(seed):
    parts = random_days(seed)
    if seed % 2:
        # Nothing else ties these days together, so the idle one alone could turn the look-ahead on.
        parts |= {"generators": {"peaker": parts["generators"]["peaker"]}, "storage": {}, "reserve": None}
    nth = 3 - seed // 2 if seed % 2 else seed // 2
    ((table, idle),) = list(IDLE.values())[nth % 4].items()
    cases = [chp.make_case(**parts), chp.make_case(**parts | {table: parts.get(table, {}) | idle})]
    alone, beside = (chp.price_days(without_stuck_units(case), look_ahead=8, gap=0) for case in cases)
    assert_allclose(beside.schedule_cost, alone.schedule_cost, rtol=1e-7)
    for name in {"power", "tranche_accepted", "storage_level"} & set(alone):
        assert_allclose(beside[name].reindex_like(alone[name]), alone[name], atol=1e-5)


@pytest.mark.parametrize(
    "bounds", [{"capacity": [90, 90, 90, 10]}, {"level_min": [0, 80, 0, 0], "capacity": [90, 90, 90, 10]}]
)
def test_a_cyclic_store_begins_at_a_level_on_which_the_last_day_can_end(bounds):
    store = {"charge_max": 9, "discharge_max": 9, "cyclic": True, **bounds}
    gas = unit(99, [90, 10, 50, 60])
    case = chp.make_case(demand=[20] * 4, step_hours=12, generators={"gas": gas}, storage={"s": store})
    days = chp.price_days(case, look_ahead=0)
    assert days.attrs["status"] == "optimal"
    assert not schedule_faults(case, days)[0]


def test_a_store_keeps_the_energy_that_is_above_tomorrows_capacity():
    lake = {"capacity": [90, 90, 30, 30], "discharge_max": [0, 0, 5, 5], "initial_level": 90}
    case = chp.make_case(
        demand=[0, 0, 5, 2], step_hours=12, generators={"gas": unit(9, 50)}, storage={"lake": lake}
    )
    assert_allclose(chp.price_days(case).storage_level[0], [90, 90, 30, 6])


@pytest.mark.parametrize(("availability", "reserve_short"), [(1, 0), (0, 30)])
def test_reserve_held_before_midnight_counts_against_the_shutdown_limit(availability, reserve_short):
    coal = unit(100, 10, power_min=20, shutdown_limit=20, initial_on=True, availability=[1, availability])
    case = chp.make_case(demand=[20, 0], reserve=[30, 0], step_hours=24, generators={"coal": coal})
    days = chp.price_days(case, look_ahead=0)
    assert days.commitment.values.tolist() == [[1, availability]]
    assert days.reserve_short[0, 0] == approx(reserve_short)


def test_an_orders_ramps_end_with_its_last_day_also_in_a_single_solve():
    sale = {"side": "sell", "quantity": 60, "price": 10, "order": "plant"}
    tranches = [sale | {"time": 2}, {"side": "buy", "time": 2, "quantity": 60, "price": 50}]
    book = {"time": [1, 2, 3, 4], "step_hours": 12, "orders": {"plant": {"kind": "complex", "ramp_down": 1}}}
    case = chp.make_case(**book, tranches=tranches)
    whole = chp.commit(case)
    assert whole.tranche_accepted[0] == chp.price_days(case).tranche_accepted[0] == 60
    assert chp.verify(case, whole)
    # With a tranche on the next day, the ramp holds across midnight.
    longer = chp.make_case(**book, tranches=[*tranches, sale | {"time": 4}])
    assert chp.commit(longer).tranche_accepted[0] == approx(12)


def test_days_say_that_it_was_the_schedule_that_stopped_early(monkeypatch):
    def cut_short(case, **options):
        return chp.commit(case, **options).assign_attrs(status="time_limit", gap=0.25)

    monkeypatch.setattr(rolling_days, "commit_to_settle", cut_short)
    days = chp.price_days(chp.make_case(demand=[5], step_hours=24, generators={"gas": unit(9, 50)}))
    assert (days.prices_status.item(), days.schedule_status.item()) == ("optimal", "time_limit")
    assert (days.schedule_cost.item(), days.schedule_gap.item()) == (5 * 24 * 50, 0.25)
    assert "the schedule of day 1 is not optimal" in headline.status_line(days)
    assert "prices" not in headline.status_line(days)


@pytest.mark.parametrize("independent", [False, True])
def test_a_rule_that_no_day_can_take_is_bad_input(independent):
    case = chp.make_case(demand=[5, 5], step_hours=24, generators={"gas": unit(9, 1, power_min=2)})
    with pytest.raises(chp.InputError, match="european rule cannot"):
        chp.price_days(case, rule="european", independent=independent)


def test_a_limit_that_is_soft_on_one_day_only_has_no_blank_overload():
    line = {"from": "a", "to": "b", "reactance": 1, "capacity": 3, "overload_price": [None, 7]}
    case = chp.make_case(
        demand={"a": [0, 0], "b": [5, 5]},
        step_hours=24,
        generators={"g": unit(9, 1, zone="a")},
        lines={"l": line},
    )
    xr.testing.assert_allclose(chp.price_days(case).line_overload, chp.commit(case).line_overload)
