"""Users' participants, priced constraints and rules, in every operation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.methods import Level
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from tests.effort import only_if_thorough, seeds
from tests.open_markets import OpenMarket
from tests.synthetic import fleet_case, random_prices, without_stuck_units


@cache
def solved(seed):
    market = OpenMarket(seed)
    case, options = market.case(), {"extensions": market.extensions()}
    return market, case, options, chp.price(case, **options), chp.commit(case, gap=0, **options)


@pytest.mark.parametrize("seed", seeds(1, 40))
def test_random_open_markets_agree_with_enumeration(seed):
    market, case, options, prices, schedule = solved(seed)
    assert prices.status == schedule.status == "optimal"
    assert prices.lower_bound == approx(market.value(whole=False), rel=1e-7)
    assert schedule.cost == approx(market.value(whole=True), rel=1e-6)
    for result in (prices, schedule):
        assert (verdict := chp.verify(case, result, **options)), str(verdict)

    settled = chp.settle(case, schedule, prices, **options)
    assert settled.total_uplift == approx(schedule.cost - prices.lower_bound, abs=1e-4)
    assert settled.lagrangian == approx(prices.lower_bound)
    assert (settled.uplift > -1e-6).all()
    assert settled.participant_zone.sel(participant="fleet b1") == market.batteries.zone["b1"]
    spilled = (prices.energy_price * schedule.spilled).sum() * market.hours
    paid_in = settled.consumer_payment + settled.reserve_payment + settled.constraint_payment + spilled
    earned = settled.revenue.where(settled.kind.isin(["generator", "extension", "network"])).sum()
    assert float(paid_in) == approx(float(earned))


@pytest.mark.parametrize(
    "method", ["kelley", Level(dualise_convex=False), Level(per_unit_cuts=False)], ids=str
)
def test_other_methods_reach_the_same_value(method):
    _, case, options, prices, _ = solved(0)
    other = chp.price(case, method=method, tol=1e-7, **options)
    assert other.lower_bound == approx(prices.lower_bound, rel=1e-6)


@only_if_thorough
def test_the_master_with_a_results_cuts_has_the_hull_value():
    _, case, options, prices, _ = solved(1)
    belgium = chp.read("belgium")
    for model, result in (
        (chp.master_model(case, prices, **options), prices),
        (chp.master_model(belgium, start=(hull := chp.price(belgium))), hull),
    ):
        model.solve("highs", io_api="direct", output_flag=False)
        assert model.objective.value == approx(result.lower_bound, rel=1e-8)


def test_every_rule_is_compared_verified_and_reported(tmp_path):
    _, case, options, prices, schedule = solved(0)
    flat = chp.Rule("flat", lambda case, schedule: 40)
    compared = chp.compare(case, schedule, rules=["all", flat], **options)
    assert [line.split(":")[0] for line in compared.left_out.splitlines()] == ["primal-dual", "european"]
    assert compared.total_uplift.min() == approx(schedule.cost - prices.lower_bound, abs=1e-4)
    assert (compared.inertia_price.sel(rule="flat") == 0).all()
    chp.write(compared, tmp_path / "compared.nc")
    assert (verdict := chp.verify(case, chp.read(tmp_path / "compared.nc"), **options)), str(verdict)
    chp.report(compared, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "switching" in page
    assert "could not be shown" not in page


@only_if_thorough
def test_ranges_hold_the_prices_and_the_plain_milp_agrees():
    _, case, options, prices, schedule = solved(1)
    ranges = chp.price_ranges(case, zone="B", **options)
    price = prices.energy_price.sel(zone=["B"])
    assert ((ranges.lowest_price - 1e-5 <= price) & (price <= ranges.highest_price + 1e-5)).all()
    assert chp.commit(case, gap=0, solver="highs", **options).cost == approx(schedule.cost)
    given = schedule[["commitment", "fleet_selling"]].assign(fleet_charging=0 * schedule.fleet_charging)
    idle = chp.commit(case, given=given.assign(fleet_selling=0 * given.fleet_selling), **options)
    assert not idle.fleet_injection.any()


def test_verify_catches_a_broken_row_and_a_fraction():
    case, rows = windy(), [chp.PricedConstraint("inertia", inertia)]
    free = chp.commit(case).assign_attrs(extensions="inertia")
    assert "constraint 'inertia': is missed by 4" in str(chp.verify(case, free, extensions=rows))
    _, case, options, _, schedule = solved(0)
    halved = schedule.assign(fleet_charging=schedule.fleet_charging.where(schedule.fleet_selling > 0.5, 0.5))
    assert "breaks its own rows" in str(chp.verify(case, halved, **options))


@pytest.mark.parametrize("steps", [2, 7])
def test_the_dynamic_programme_equals_the_milp_under_any_terms(steps):
    rng = np.random.default_rng(steps)

    def row(name):
        def rule(market):
            variable = market.generators[name]
            return (variable * variable.labels.copy(data=rng.normal(0, size, variable.shape))).sum(
                "generator"
            ) == 0

        size = 1 if name.startswith(("power", "reserve")) else 30
        return chp.PricedConstraint(f"on_{name}", rule)

    names = ("power", "reserve_up", "reserve_down", "commitment", "startup", "shutdown")
    market = Market(without_stuck_units(fleet_case(rng, 150, steps)), [row(name) for name in names])
    quick, slow = Oracle(market), Oracle(market, "milp")
    assert quick.all_by_kernel
    prices = random_prices(rng, market)
    profits = [oracle.terms.profit(oracle.respond(prices), market.worth(prices)) for oracle in (quick, slow)]
    assert_allclose(*profits, rtol=1e-9, atol=1e-6)


def windy():
    return chp.make_case(
        demand=[80, 150],
        generators={
            "coal": {"power_min": 40, "power_max": 100, "marginal_cost": 20, "no_load_cost": 500},
            "twin": {"power_min": 40, "power_max": 100, "marginal_cost": 20, "no_load_cost": 500},
            "wind": {"power_max": 100, "committable": False},
        },
    )


def inertia(market):
    return 5 * market.generators.commitment.sel(generator="twin", drop=True) >= 4


def test_units_that_differ_only_in_a_constraints_term_are_not_merged():
    """In the first step, 0.8 of the twin's no-load cost and minimum output displace free wind."""
    rows = [chp.PricedConstraint("inertia", inertia)]
    prices = chp.price(windy(), extensions=rows)
    assert prices.inertia_price.values[0] == approx((500 + 40 * 20) / 5)
    assert prices.commitment.sel(time=1, generator=["coal", "twin"]).values == approx([0, 0.8])
    assert "'inertia' binds at a price of 260" in chp.explain(windy(), prices, time=1, extensions=rows).text
    equal = chp.price(windy(), "primal-dual", extensions=rows)
    assert (
        chp.settle(windy(), equal[["commitment", "power"]].round(9), equal, extensions=rows).total_make_whole
        < 1e-6
    )


@pytest.mark.parametrize("operation", [chp.price, chp.commit, lambda *a, **k: chp.price(*a, "relaxed", **k)])
def test_a_hard_row_sheds_load_first_and_is_refused_by_name(operation):
    cap = chp.PricedConstraint("cap", lambda market: 1e-4 * market.generators.power.sum("generator") <= 0.01)
    assert operation(windy(), extensions=[cap]).shed.values.ravel() == approx([0, 50])
    floor = chp.PricedConstraint("floor", lambda market: market.generators.commitment.sum("generator") >= 3.5)
    with pytest.raises(chp.InputError, match=r"constraint 'floor', time \d: cannot hold.*missed by 0\.5"):
        operation(windy(), extensions=[floor])


def test_a_row_that_only_fractions_meet_is_refused_by_name():
    half = chp.PricedConstraint("half", lambda market: market.generators.commitment.sum() == 2.5)
    with pytest.raises(chp.InputError, match="constraint 'half': no schedule in whole numbers"):
        chp.commit(windy(), extensions=[half])


def test_a_barely_feasible_row_is_priced_at_what_relaxing_it_saves():
    both = chp.PricedConstraint("both", lambda market: market.generators.commitment.sum("generator") >= 3)
    assert chp.price(windy(), extensions=[both]).both_price.values == approx(
        [500 + 40 * 20, 500 + 40 * 20], abs=1e-3
    )


def test_daily_rows_are_saved_and_roll_but_a_ramp_gives_a_warning(tmp_path):
    case = chp.make_case(
        demand=[20] * 4,
        time=pd.date_range("2025-03-03", periods=4, freq="12h"),
        generators={"g": {"power_max": 99}},
    )
    by_date = chp.PricedConstraint("fuel", lambda m: m.generators.power.groupby("time.date").sum() <= 30)
    chp.write(chp.price(case, extensions=[by_date]), tmp_path / "prices.nc")
    by_day = chp.PricedConstraint("fuel", lambda m: m.generators.power.groupby("time.day").sum() <= 30)
    assert chp.price_days(case, extensions=[by_day]).shed.sum() == approx(20)
    ramp = chp.PricedConstraint("ramp", lambda m: m.generators.power - m.generators.power.shift(time=1) <= 5)
    with pytest.warns(chp.InputWarning, match="'ramp' ties steps together"):
        chp.price_days(case, extensions=[ramp])


def test_rows_on_storage_links_and_bids_move_the_prices():
    """At most 10 MW may arrive from the link and the store together, so the zone's bid sets its price."""
    case = chp.make_case(
        demand={"A": [0], "B": [5]},
        generators={"g": {"zone": "A", "power_max": 99, "marginal_cost": 10, "committable": False}},
        links={"AB": {"from": "A", "to": "B"}},
        storage={"s": {"zone": "B", "capacity": 4, "initial_level": 4, "discharge_max": 9, "charge_max": 0}},
        bids={"b": {"zone": "B", "price": 70, "quantity": 50}},
    )
    rows = [
        chp.PricedConstraint(
            "gate", lambda m: m.links.flow.sum("link") + m.storage.discharge.sum("storage") <= 10
        ),
        chp.PricedConstraint("loose", lambda m: m.bids.accepted <= 40),
    ]
    schedule = chp.commit(case, extensions=rows)
    for options in ({}, {"start": 0}, {"rule": "european"}):
        prices = chp.price(case, extensions=rows, **options)
        assert (prices.gate_price.item(), prices.loose_price.item()) == approx((60, 0))
        settled = chp.settle(case, schedule, prices, extensions=rows)
        assert (settled.congestion_rent, settled.constraint_payment) == approx((6 * 60, -4 * 60))


def tank(model, case, before):
    """A store that either fills by exactly 10 MW in a step, or sells what it holds."""
    time = case.indexes["time"]
    fills = model.add_variables(binary=True, coords=[time], name="fills")
    sold, level = (model.add_variables(0, 10, coords=[time], name=name) for name in ("sold", "level"))
    held = 0.0 if before is None else before["level"].item()
    model.add_constraints(level == (1 * level).shift(time=1).fillna(held) + 10 * fills - sold)
    return sold - 10 * fills, 1 * fills


def two_days():
    return chp.make_case(
        demand=[20] * 4,
        step_hours=12,
        generators={"g": {"power_max": 99, "marginal_cost": [50, 10, 90, 50], "committable": False}},
    )


def test_days_carry_a_participants_state_and_price_a_cap_for_each():
    cap = chp.PricedConstraint("cap", lambda market: market.generators.power.sum() <= 500)
    days = chp.price_days(two_days(), extensions=[chp.Participant("tank", tank), cap])
    assert days.tank_injection.values.ravel() == approx([0, -10, 10, 0])
    assert days.cap_price.dims == ("day",)
    assert days.schedule_cost.sum() == approx(12 * (20 * 200 - 10 * 80) + 1)
    with pytest.warns(chp.InputWarning, match="'tank' starts each day afresh"):
        chp.price_days(two_days(), extensions=[chp.Participant("tank", lambda m, case: tank(m, case, None))])


def test_scenarios_take_extensions_and_a_rule_but_resume_does_not(tmp_path):
    dearest = chp.Rule("dearest", lambda case, schedule: case.marginal_cost.max("generator"))
    cases, extensions = {"a": two_days(), "b": two_days()}, [chp.Participant("tank", tank)]
    joined = chp.price_scenarios(cases, rule=dearest, extensions=extensions)
    assert joined.energy_price.sel(scenario="b").values.ravel() == approx([50, 10, 90, 50])
    assert chp.price_days(two_days(), rule=dearest).rule == "dearest"
    assert chp.price_scenarios(cases, extensions=extensions).status.values.tolist() == ["optimal"] * 2
    with pytest.raises(chp.InputError, match="resume cannot tell"):
        chp.price_scenarios(cases, rule=dearest, resume=tmp_path)


def endless(model, case):
    power = model.add_variables(0, integer=True, coords=[case.indexes["time"]], name="power")
    return power, -1 * power


def shifted_cost(model, case):
    power = model.add_variables(0, 10, coords=[case.indexes["time"]])
    return power, 500 * power + power.shift(time=1)


def other_steps(model, case):
    return model.add_variables(0, 1, coords=[pd.Index([7, 8], name="time")]), 0


@pytest.mark.parametrize(
    ("extension", "message"),
    [
        (chp.Participant("p", lambda model, case: 1 / 0), r"participant 'p': ZeroDivisionError in line \d+"),
        (chp.Participant("p", lambda model, case: None), "participant 'p': its rule must return"),
        (chp.Participant("p", other_steps), "participant 'p': the injection must run over the case's time"),
        (chp.Participant("p", shifted_cost), "participant 'p': what it returns is absent in some entries"),
        (chp.PricedConstraint("t/h", inertia), "constraint 't/h': a NetCDF file cannot hold"),
        (chp.Participant("p", endless), "participant 'p' could earn an unbounded profit"),
        (chp.PricedConstraint("c", lambda m: m.generators.output >= 1), "constraint 'c': unknown variable"),
        (
            chp.PricedConstraint("c", lambda m: m.storage.level >= 1),
            "constraint 'c': this market has no storage",
        ),
        (chp.PricedConstraint("c", lambda m: m.generators.power), "constraint 'c': its rule must return one"),
        (chp.PricedConstraint("energy", inertia), "results would call it energy_price"),
        (chp.PricedConstraint("c", inertia, penalty=-1), "constraint 'c': its penalty must be 0 or more"),
    ],
)
def test_a_mistake_names_the_extension_and_the_cause(extension, message):
    with pytest.raises(chp.InputError, match=message):
        chp.price(windy(), extensions=[extension])


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (lambda case, schedule: schedule.nothing, "AttributeError"),
        (lambda case, schedule: xr.full_like(case.demand, np.nan), "must hold finite numbers"),
        (lambda case, schedule: xr.Dataset({"energy_price": case.demand, "co3_price": 1}), "unknown price"),
        (lambda case, schedule: xr.Dataset({"energy_price": 9, "reserve": 1}), "unknown price 'reserve'"),
        (lambda case, schedule: case.demand.isel(zone=0, time=0), "has dimensions"),
        (lambda case, schedule: 1e9, "between the floor and the cap"),
    ],
)
def test_a_mistake_in_a_rule_names_it(prices, message):
    with pytest.raises(chp.InputError, match=f"rule 'mine'.*{message}"):
        chp.compare(windy(), rules=["relaxed", chp.Rule("mine", prices)])


def test_summaries_state_the_price_of_a_constraint_and_what_consumers_pay_under_it():
    case, options = windy(), {"extensions": [chp.PricedConstraint("inertia", inertia)]}
    flat = chp.Rule("flat", lambda case, schedule: xr.Dataset({"energy_price": 20, "inertia_price": 7}))
    schedule = chp.commit(case, **options)
    prices = chp.price(case, flat, schedule=schedule, **options)
    assert (prices.energy_price == 20).all() and (prices.inertia_price == 7).all()
    assert "inertia 7.00 7.00 2" in " ".join(str(chp.summary(prices)).split())
    # The twin is on in both hours, with a term of 5.
    settled = chp.settle(case, schedule, prices, **options)
    assert "Under constraints, consumers pay 70.00." in str(chp.summary(settled))
    with pytest.raises(chp.InputError, match="'inertia' is an extension and no generator"):
        chp.explain(case, prices, generator="inertia", schedule=schedule, **options)


def test_settle_warns_of_a_misnamed_price():
    case, options = windy(), {"extensions": [chp.PricedConstraint("inertia", inertia)]}
    prices = xr.Dataset({"energy_price": 20, "inertia_prices": 7})
    with pytest.warns(chp.InputWarning, match="'inertia_prices' .did you mean 'inertia_price'"):
        settled = chp.settle(case, chp.commit(case, **options), prices, **options)
    assert settled.constraint_payment == 0
