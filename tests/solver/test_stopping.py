"""Time limits and Ctrl-C, on jobs that would run for hours: each test passes by ending at all.

No limit here is reached by waiting. The clock leaps once HiGHS is deep in such a job, and only then.
"""

import signal
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import xarray as xr

import chp
from chp.solver import budget
from chp.solver.highs import LiveModel
from tests import known
from tests.effort import by_effort
from tests.known import unit

LIMIT = 1000


@pytest.fixture(autouse=True)
def leaping_clock(monkeypatch):
    run, leapt = LiveModel._run_polling, [0.0]

    def leap(event):
        if event.data_out.mip_node_count > 100 and event.data_out.mip_primal_bound < np.inf:
            leapt[0] += 10 * LIMIT

    def running(self, *arguments):
        self._highs.cbMipInterrupt.subscribe(leap)
        return run(self, *arguments)

    monkeypatch.setattr(LiveModel, "_run_polling", running)
    monkeypatch.setattr(budget, "perf_counter", lambda: time.perf_counter() + leapt[0])


def market_split():
    """A unit with a market-split constraint on its output, whose MILP would take hours to solve."""
    weights = xr.DataArray(
        np.random.default_rng(0).integers(1, 100, (6, 50)), {"set": range(6), "time": range(1, 51)}
    )
    case = chp.make_case(
        demand=[9] * 50, generators={"picky": unit(1, 1), "other": unit(9, 50, committable=False)}
    )

    def halves(model, units):
        chosen = model.add_variables(coords=[case.indexes["time"]], binary=True, name="chosen")
        miss = model.add_variables(0, coords=[weights.indexes["set"]], name="miss")
        off_by = (chosen * weights).sum("time") - weights.sum("time") // 2
        model.add_constraints(off_by <= miss)
        model.add_constraints(-off_by <= miss)
        model.add_constraints(units.power.sum() + miss.sum() / 1000 <= 50)

    return case, {"extensions": [chp.UnitConstraint(halves, ["picky"])]}


@contextmanager
def ctrl_c_in_the_next_milp(monkeypatch, presses=1):
    run, main, left = LiveModel._run_polling, threading.main_thread().ident, [presses]

    def press(*_):
        if left[0]:
            left[0] -= 1
            signal.pthread_kill(main, signal.SIGINT)

    def running(self, *arguments):
        if self._integer and self._highs.getLp().col_cost_.any():
            self._highs.cbMipInterrupt.subscribe(press)
        return run(self, *arguments)

    monkeypatch.setattr(LiveModel, "_run_polling", running)
    yield
    assert left == [0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_later_oracle_call_stops_with_the_best_prices():
    case, options = market_split()
    prices = chp.price(case, start=0, time_limit=LIMIT, **options)
    assert prices.status == "time_limit"
    assert prices.lower_bound == prices.log_value.max()


@pytest.mark.parametrize("solve", [chp.price, chp.commit, chp.price_ranges, chp.compare])
def test_a_first_oracle_call_that_does_not_end_gives_no_result(solve):
    case, options = market_split()
    with pytest.raises(chp.SolverError, match="time limit"):
        solve(case, time_limit=LIMIT, **options)


def test_a_given_schedule_is_completed_as_well_as_time_allows():
    case, options = market_split()
    schedule = chp.commit(
        case, given=xr.ones_like(case.power_max * case.demand[0]), time_limit=LIMIT, **options
    )
    assert schedule.status == "time_limit"
    assert chp.verify(case, schedule, **options)


def test_a_rule_keeps_its_prices_if_their_bound_takes_too_long():
    case, options = market_split()
    prices = chp.price(case, "relaxed", time_limit=LIMIT, **options)
    assert (prices.status, prices.lower_bound) == ("time_limit", -np.inf)


def test_ctrl_c_in_the_milp_oracle_gives_the_best_prices(monkeypatch):
    case, options = market_split()
    with ctrl_c_in_the_next_milp(monkeypatch):
        assert chp.price(case, start=0, **options).status == "interrupted"


def test_a_second_ctrl_c_ends_the_milp_oracle_and_restores_the_handler(monkeypatch):
    """Python may take two quick signals for one, so either a result or KeyboardInterrupt is right."""
    case, options = market_split()
    with ctrl_c_in_the_next_milp(monkeypatch, presses=2), suppress(KeyboardInterrupt):
        assert chp.price(case, start=0, **options).status == "interrupted"


def test_what_a_programs_own_handler_raises_is_not_swallowed(monkeypatch):
    case, options = market_split()

    def handler(*_):
        raise SystemExit

    with ctrl_c_in_the_next_milp(monkeypatch):
        signal.signal(signal.SIGINT, handler)
        try:
            with pytest.raises(SystemExit):
                chp.commit(case, solver="highs", gap=0, **options)
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.mark.parametrize("scheduler", by_effort("synchronous", "threads", thorough=["processes"]))
def test_ctrl_c_ends_all_scenarios_with_their_best_prices(scheduler, tmp_path):
    started, done, main = tmp_path / "started", threading.Event(), threading.main_thread().ident

    class Endless(chp.methods.Subgradient):
        def run(self, search):
            started.touch()
            while True:
                search.evaluate(search.at(search.start))

    def press():
        while not started.exists() and not done.wait(0.05):
            pass
        if not done.is_set():
            signal.pthread_kill(main, signal.SIGINT)

    threading.Thread(target=press).start()
    try:
        cases = dict.fromkeys(range(12), known.chen())
        prices = chp.price_scenarios(cases, scheduler=scheduler, method=Endless(iteration_limit=10**9))
    finally:
        done.set()
    assert set(prices["status"].values) == {"interrupted"}
    assert prices.energy_price.notnull().any()
