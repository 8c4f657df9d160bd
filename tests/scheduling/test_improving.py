"""The search beyond its first schedule: cores, repair, and effort that is counted in work."""

import threading
import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import chp
from chp.hull.request import Request
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.participants.grid.secure import Watchlist
from chp.scheduling.cores import Cores, Neighbourhood
from chp.scheduling.dispatch import dispatch
from chp.scheduling.goal import Goal
from chp.scheduling.search import ScheduleSearch
from chp.scheduling.standing import Finding
from chp.solver.budget import Budget
from tests.effort import seeds
from tests.known import convex, unit
from tests.synthetic import random_market


def lumpy(seed, units=14, steps=6):
    """Units with high minimum outputs, beside a base load so large that rounding meets the default gap."""
    rng = np.random.default_rng(seed)
    generators = {
        f"g{nth}": unit(
            size, rng.uniform(20, 30), power_min=0.7 * size, startup_cost=rng.uniform(1, 6) * size
        )
        for nth, size in enumerate(rng.uniform(20, 100, units))
    }
    generators["peak"] = unit(500, 45, committable=False)
    generators["base"] = unit(1e5, 20, power_min=1e5, committable=False)
    return chp.make_case(demand=1e5 + rng.uniform(10, 45, steps) * units, generators=generators)


@pytest.fixture
def as_if_large(monkeypatch):
    for module in ("search", "proof", "goal"):
        monkeypatch.setattr(f"chp.scheduling.{module}.SMALL", 3)


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_a_core_admits_its_schedule_and_with_everything_open_holds_the_optimum(seed):
    case = random_market(np.random.default_rng(seed), units=8, steps=4)
    search = ScheduleSearch(Oracle(Market(case)), Request(), Goal(0.0))
    search.round()
    known, rng = search.judge.standing().best, np.random.default_rng(seed)
    for share in (0, 0.3):
        some = Neighbourhood(rng.random(search.nearest.shape) < share, width=2)
        assert search.cores._around(known.x, some).violation(known.x) < 1e-7
    everything = Neighbourhood(np.ones(search.nearest.shape, bool), width=10_000)
    if grid := search.model.grid:
        # There a core has only the watched limits, and sheds or spills only where the watchlist says.
        search.model.watchlist = Watchlist(grid.all_limits(), np.arange(2 * search.market.net_demand.size))
    solution = search.cores.solve(search.model, known, everything, Budget())
    uplift = search.model.currency(
        min(solution.objective, known.objective - search.hull.lower_bound / search.model.money)
    )
    assert uplift == approx(
        chp.commit(case, gap=0, solver="highs").cost - search.hull.lower_bound, rel=2e-3, abs=1e-3
    )


@pytest.mark.parametrize("seed", seeds(1, 20))
def test_compare_leaves_at_most_a_tenth_of_the_uplift_in_doubt(seed, as_if_large):
    case = lumpy(seed)
    optimum = chp.commit(case, gap=0, solver="highs").cost
    compared = chp.compare(case, rules="convex-hull").isel(rule=0)
    assert compared.attrs["status"] == "optimal"
    assert compared.schedule_cost - optimum - 1e-6 <= compared.uplift_in_doubt <= 0.1 * compared.total_uplift


def test_compare_improves_on_a_schedule_that_already_meets_the_default_gap(as_if_large):
    case = lumpy(0)
    rough, compared = chp.commit(case, gap=1e-3), chp.compare(case, rules="convex-hull").isel(rule=0)
    assert rough.status == "optimal"
    assert compared.total_uplift < 0.8 * (rough.cost - chp.price(case).lower_bound)


def test_commit_takes_cheap_improvements_unless_a_gap_is_given():
    case = lumpy(0)
    assert chp.commit(case).cost < chp.commit(case, gap=1e-3).cost - 1


def test_days_are_scheduled_well_enough_to_settle():
    case = lumpy(0).assign_coords(time=pd.date_range("2025-01-01", periods=6, freq="h"))
    optimum, hull = chp.commit(case, gap=0).cost, chp.price(case).lower_bound
    assert chp.price_days(case).schedule_cost.item() - hull <= (optimum - hull) / 0.9
    assert chp.price_days(case, gap=1e-3).schedule_cost.item() - hull > (optimum - hull) / 0.9


def test_the_schedule_does_not_depend_on_which_thread_is_quicker(monkeypatch, as_if_large):
    monkeypatch.setattr("chp.scheduling.standing._PATIENCE", 3e4)
    monkeypatch.setattr("chp.scheduling.search._QUICK", 0)
    case, solve, schedules, threads = lumpy(1, units=30, steps=10), Cores.solve, [], set()
    for is_main_slow in (True, False):

        def slowed(*arguments, is_main_slow=is_main_slow):
            is_main = threading.current_thread() is threading.main_thread()
            threads.add(is_main)
            time.sleep(0.05 * (is_main == is_main_slow))
            return solve(*arguments)

        monkeypatch.setattr(Cores, "solve", slowed)
        schedules.append(chp.price(case, "fixed-commitment"))
    assert threads == {True, False}
    assert schedules[0].commitment.equals(schedules[1].commitment)
    assert schedules[0].schedule_lower_bound == schedules[1].schedule_lower_bound


def test_spill_that_a_small_change_avoids_is_repaired_whatever_the_gap():
    # Two thirds of the plant's output take the direct line, so it can export 60 MW, and its minimum is 100.
    ends = {"direct": ("plant", "city", 40), "first": ("plant", "hub", 500), "second": ("hub", "city", 500)}
    case = chp.make_case(
        demand={"city": 300, "plant": 0, "hub": 0},
        generators={"nuclear": unit(200, 5, zone="plant", power_min=100), "gas": convex("city", 50)},
        lines={
            name: {"from": start, "to": end, "reactance": 1, "capacity": capacity}
            for name, (start, end, capacity) in ends.items()
        },
    )
    assert 0 < chp.price(case).commitment.sel(generator="nuclear").item() < 1
    schedule = chp.commit(case, gap=0.999)
    assert (schedule.cost, float(schedule.spilled.sum())) == approx((300 * 50, 0))


def test_a_small_shortfall_is_repaired_with_a_small_unit():
    """At the cap, the large units lose most by being off, but starting one costs more than the shedding."""
    demand = np.where(np.arange(24) == 12, 1001, 900)
    generators = {
        "base": unit(1000, 20, committable=False),
        "small": unit(5, 100, power_min=1, startup_cost=500),
    }
    for nth in range(10):
        generators[f"large{nth}"] = unit(300 + nth, 30, power_min=200, startup_cost=15_000, min_up_time=8)
    for nth in range(6):  # nearly in the money, so they crowd the small unit out of the usual cores
        generators[f"idle{nth}"] = unit(10 + nth, 20.01, power_min=10, availability=1.0 * (demand == 900))
    case = chp.make_case(demand=demand, generators=generators)
    search = ScheduleSearch(Oracle(Market(case)), Request(), Goal(0.5))
    shedding = dispatch(search.model, np.zeros(search.nearest.shape, bool)).solution
    assert search.model.unserved(shedding.x).sum() == approx(1)
    search.judge.findings.append((0.0, Finding(shedding)))
    search.repair()
    assert search.judge.standing().cost == approx(20 * (demand.sum() - 1) + 500 + 100)
