"""Secure grids against a second model, which has a power flow for each outage (`tests/grids.py`)."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.case import arrays
from chp.hull.request import Request
from chp.hull.solving import solve_hull
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.participants.grid.grid import Grid
from chp.scheduling.export_limits import with_export_limits
from chp.solver.budget import Budget
from tests.effort import by_effort, only_if_thorough, seeds
from tests.grids import power_flow, random_grid, states, written_out
from tests.known import convex, unit


def two_lines(demand=(100, 30), **line):
    """Two buses and two lines. After the loss of one the other carries all, so only 40 MW get through."""
    both = {"from": "A", "to": "B", "reactance": 1, "capacity": 35, "emergency_capacity": 40}
    return chp.make_case(
        demand={"A": [0] * len(demand), "B": list(demand)},
        generators={"cheap": convex("A", 10), "dear": unit(100, 50, zone="B", startup_cost=1000)},
        lines={"one": both | {"contingency": True} | line, "two": both | line},
    )


def test_an_outage_sets_the_price_and_is_listed():
    prices = chp.price(case := two_lines())
    assert_allclose(prices.energy_price, [[10, 10], [60, 10]])
    assert_allclose(prices.congestion_component[:, 0], [-50, 0], atol=1e-9)
    listed = [
        prices[f"limit_{name}"].item() for name in ("line", "outage", "time", "flow", "capacity", "price")
    ]
    assert listed == ["two", "one", 1, approx(40), 40, approx(50)]
    settlement = chp.settle(case, chp.commit(case), prices)
    assert (settlement.congestion_rent, settlement.total_uplift) == (approx(2000), approx(400))
    explanation = chp.explain(case, prices, time=1, zone="A")
    assert "line two after the loss of one: 50 per MWh, which adds -50 here" in explanation.text


def test_an_overload_is_paid_once_for_all_outages():
    prices = chp.price(two_lines([100], overload_price=8, contingency=True))
    assert prices.lower_bound == approx(100 * 10 + 2 * 60 * 8)
    assert_allclose(prices.line_overload, 60)


@pytest.mark.parametrize("seed", seeds(5, 12))
def test_screening_finds_each_lines_worst_outage(seed):
    case, rng = random_grid(seed, buses=14, units=1), np.random.default_rng(seed)
    grid = Grid(case)
    for scale in (10, 60):
        injection = grid.exports(rng.normal(0, scale, grid.capacity.shape) * grid.in_service)
        worst = np.zeros(grid.capacity.shape)
        for step in range(case.sizes["time"]):
            for _, present, limit in states(case, step):
                excess = np.abs(power_flow(case, step, present, injection[:, step])) - limit
                worst[:, step] = np.maximum(worst[:, step], np.where(present, excess, 0))
        assert_allclose(grid.overloads(grid.screen(grid.flows(injection))), worst, atol=1e-6)


# The last two can stall the search: at the bounds on prices, and if the trust region shrinks too soon.
@pytest.mark.parametrize("seed", by_effort(100, 103, 122, 152, thorough=[101, 104]))
def test_hull_values_equal_those_of_the_full_model(seed):
    case = random_grid(seed)
    plain, options = written_out(case)
    prices = chp.price(case)
    assert (prices.status, prices.lower_bound) == ("optimal", approx(chp.price(plain, **options).lower_bound))
    assert chp.verify(case, prices)


@pytest.mark.parametrize("limit", [1, 3])
def test_a_search_stopped_early_still_brackets_the_hull_value(limit):
    case = random_grid(100)
    early, value = chp.price(case, iteration_limit=limit), chp.price(case).lower_bound
    assert early.status == "iteration_limit"
    assert early.lower_bound <= value <= early.upper_bound
    assert chp.verify(case, early)


@pytest.mark.parametrize("seed", [0, pytest.param(3, marks=only_if_thorough)])
def test_schedules_ranges_and_uplift_equal_those_of_the_full_model(seed):
    case = random_grid(seed, units=3, steps=2)
    plain, options = written_out(case)
    schedule, prices = chp.commit(case, gap=0), chp.price(case)
    theirs = chp.commit(plain, gap=0, solver="highs", **options)
    assert schedule.cost == approx(theirs.cost) and chp.verify(case, schedule)
    assert chp.settle(case, schedule, prices).total_uplift == approx(
        schedule.cost - prices.lower_bound, abs=1e-4
    )
    ours, full = chp.price_ranges(case, "b1", 1), chp.price_ranges(plain, "b1", 1, **options)
    assert_allclose(
        [ours.lowest_price, ours.highest_price], [full.lowest_price, full.highest_price], atol=1e-5
    )


def test_every_rule_is_secure_and_a_comparison_lists_its_limits():
    case = two_lines()
    comparison = chp.compare(case)
    assert list(comparison.limit_rule) == list(comparison.rule) and set(comparison.limit_outage.values) == {
        "one"
    }
    assert chp.verify(case, comparison)


def test_other_methods_solvers_and_the_plain_model_agree():
    case = two_lines()
    assert chp.price(case, method="kelley").lower_bound == approx(4300)
    assert chp.price(case, canonical=True).lower_bound == approx(4300)
    assert chp.commit(case, solver="scip").cost == approx(4700)
    model = chp.commitment_model(case)
    model.solve("highs", output_flag=False)
    assert model.objective.value == approx(4700)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("limit_price", 5, "listed limits miss"),
        ("limit_flow", 1, "limit_flow"),
        ("limit_capacity", 1, "limit_capacity"),
        ("energy_component", 1, "miss energy_price"),
    ],
)
def test_verify_checks_the_listed_limits(name, change, words):
    prices = chp.price(case := two_lines())
    verification = chp.verify(case, prices.assign({name: prices[name] + change}))
    assert not verification and words in str(verification)


def test_verify_refuses_a_schedule_that_an_outage_breaks():
    case = two_lines()
    insecure = chp.commit(case.drop_vars("line_contingency"))
    verification = chp.verify(case, insecure.assign_attrs(case_digest=chp.commit(case).case_digest))
    assert not verification and "without 'one', the flow (MW) is above its limit by 30" in str(verification)


def test_days_keep_their_limits_in_local_time(tmp_path):
    time = pd.date_range("2024-06-01", periods=4, freq="12h", tz="Europe/Paris")
    case = two_lines([100, 30, 30, 90]).drop_vars("step_hours").assign_coords(time=time)
    for independent in (False, True):
        days = chp.price_days(case, look_ahead=12, independent=independent)
        chp.write(days, tmp_path / "days.nc")
        chp.write(chp.read(tmp_path / "days.nc"), tmp_path / "tables")
        table = pd.read_csv(tmp_path / "tables" / "by_limit.csv")
        assert list(table.limit_time) == [str(time[0]), str(time[3])]
    chp.report(days, tmp_path / "days.html")
    assert "After the loss of" in (page := (tmp_path / "days.html").read_text()) and "could not" not in page


def test_the_fields_survive_tables_and_resampling(tmp_path):
    case = random_grid(4, steps=2)
    chp.write(case, tmp_path / "case")
    xr.testing.assert_allclose(chp.read(tmp_path / "case"), case)
    case = two_lines(emergency_capacity=[np.nan, 45], overload_price=[np.nan, 5])
    coarse = chp.resample(case, 2)
    assert arrays.values(coarse, "line_emergency_capacity").tolist() == [[40], [40]]
    assert coarse.line_overload_price.isnull().all()


def test_an_outage_that_splits_the_grid_is_named():
    with pytest.warns(chp.InputWarning, match="line 'one'.*split the grid"):
        chp.check(two_lines().drop_sel(line="two"))


def radial(seed):
    """Large units behind small lines, which the hull lets be partly on."""
    rng, spurs = np.random.default_rng(seed), ["a", "b", "c"]
    curve = [(0, 0), (40, 200), (70, 500), (100, 1000)]
    generators = {
        bus: unit(
            100, 5, zone=bus, power_min=rng.uniform(5, 45), no_load_cost=rng.uniform(200, 900), curve=curve
        )
        for bus in spurs
    }
    lines = {
        bus: {"from": bus, "to": "hub", "reactance": 1, "capacity": rng.uniform(25, 80, 3)}
        | {"overload_price": rng.choice([np.nan, 15, 500])}
        for bus in spurs
    }
    return chp.make_case(
        demand={"hub": rng.uniform(150, 300, 3)} | {bus: rng.uniform(0, 8, 3) for bus in spurs},
        generators=generators | {"dear": convex("hub", 45)},
        lines=lines,
    )


@pytest.mark.parametrize("seed", range(3))
def test_capping_radial_units_gives_a_true_and_sharper_bound(seed):
    case = radial(seed)
    optimum, hull = chp.commit(case, gap=0, solver="highs").cost, chp.price(case).lower_bound
    bound = chp.commit(case, gap=0.5).lower_bound
    assert hull + 0.9 * (optimum - hull) < bound <= optimum + 1e-6


def meshed_pockets(seed):
    """Large units at buses with two hard lines each, beside others that make and take power there."""
    rng, pockets = np.random.default_rng(seed), ["a", "b"]
    generators = {
        f"{bus}{nth}": unit(
            200, 5, zone=bus, power_min=rng.uniform(20, 110), no_load_cost=rng.uniform(500, 1500)
        )
        for bus in pockets
        for nth in range(2)
    }
    lines = {
        f"{bus}-{hub}": {"from": bus, "to": hub, "reactance": 1, "capacity": rng.uniform(30, 50)}
        | {"emergency_capacity": rng.uniform(50, 90), "contingency": bool(seed % 2)}
        for bus in pockets
        for hub in ("east", "west")
    }
    return chp.make_case(
        demand={"east": rng.uniform(150, 300, 3), "west": 200, "a": rng.uniform(0, 20, 3), "b": 0},
        generators=generators | {hub: convex(hub, 45) for hub in ("east", "west")},
        bids={"smelter": {"zone": "b", "quantity": 25, "price": 20}},
        lines=lines,
    )


@pytest.mark.parametrize("seed", seeds(1, 40))
def test_limiting_units_to_what_their_bus_can_export_gives_a_true_and_sharper_bound(seed):
    case = meshed_pockets(seed)
    optimum, hull = chp.commit(case, gap=0, solver="highs").cost, chp.price(case).lower_bound
    bound = solve_hull(Oracle(with_export_limits(Market(case))), Request()).lower_bound
    assert hull + 0.3 * (optimum - hull) < bound <= optimum + 1e-6


def test_public_grids(data):
    values = pd.read_csv(data / "ucjl" / "hull_values.csv", index_col="case").hull_value
    for name in ("matpower/case118", "matpower/case1354pegase", "or-lib/10_0_1_w"):
        prices = chp.price(chp.read(data / "ucjl" / f"{name}.json.gz"))
        assert (prices.status, prices.lower_bound) == ("optimal", approx(values[name], rel=1e-7))


def test_an_early_stop_without_time_for_the_exact_rent_reports_a_weaker_valid_bound(monkeypatch):
    case = random_grid(104)
    exact = chp.price(case, iteration_limit=3)
    monkeypatch.setattr("chp.pricing.rules.convex_hull.grace", lambda: Budget(0))
    weaker = chp.price(case, iteration_limit=3)
    assert weaker.lower_bound == float(weaker.log_lower_bound[-1]) < exact.lower_bound - 1e-3
    assert chp.verify(case, weaker)
    assert not chp.verify(case, weaker.assign_attrs(lower_bound=weaker.lower_bound - 1))


def test_the_compiled_power_flow_agrees_with_superlu(monkeypatch):
    grid, rng = Grid(random_grid(0)), np.random.default_rng(0)
    injection = rng.normal(0, 100, (grid.buses, len(grid.hours)))
    by_superlu = grid.flows(injection, refined=False)
    monkeypatch.setattr("chp.participants.grid.substitution._WORTH_LOADING", 0)
    assert_allclose(grid.flows(injection, refined=False), by_superlu, atol=1e-9)
