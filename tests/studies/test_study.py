"""A study prices and settles each day alone, under every rule."""

import signal
import threading
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.analysis.statistics.rule_table import days_cut_short
from chp.cli import main
from chp.settlement import comparing
from chp.studies import day_markets
from chp.studies.replay import days_of_study
from tests import books, enumeration
from tests.effort import THOROUGH, seeds
from tests.known import unit
from tests.studies.test_midnight import STEP_HOURS, random_days
from tests.synthetic import without_stuck_units

RULES = ["fixed-commitment", "convex-hull"]
FLEET = {
    "base": unit(100, 20, committable=False, technology="coal"),
    "mid": unit(60, 40, power_min=30, no_load_cost=120, technology="gas"),
    "peak": unit(80, 100, committable=False, technology="gas"),
}


def two_days(**more):
    """mid earns 83,520 on the first day. On the second it sets the price, and loses 2,880."""
    time = pd.date_range("2026-03-02", periods=4, freq="12h")
    return chp.make_case(**{"demand": [200, 180, 140, 150], "generators": FLEET, "time": time} | more)


@pytest.fixture(scope="module")
def study():
    return chp.compare_days(two_days(), rules=RULES)


def test_make_whole_is_paid_for_each_day_and_not_netted(study):
    """On the second day the hull price is mid's average cost, 42, which leaves it 12 h x (40 + 20) short."""
    assert study.attrs["status"] == "optimal"
    assert_allclose(study.energy_price.squeeze(), [[100, 100, 40, 40], [100, 100, 42, 42]])
    assert_allclose(study.total_make_whole, [[0, 2880], [0, 720]], atol=1e-6)
    assert_allclose(study.total_bill, [[456_000, 139_200 + 2880], [456_000, 146_160 + 720]])
    with pytest.warns(chp.InputWarning, match="across 2 days.*compare_days"):
        netted = chp.compare(two_days(), rules=RULES)
    assert_allclose(netted.total_bill, [456_000 + 139_200, 456_000 + 146_160])
    with pytest.warns(chp.InputWarning, match="across 2 days"):
        assert chp.settle(two_days(), netted[["commitment"]], 50).netted_days == 2
    with warnings.catch_warnings(action="error"):
        chp.settle(chp.window(two_days(), hours=24), netted[["commitment"]], 50)


def test_totals_and_who_gains(study):
    totals = study.chp.totals()
    assert_allclose(totals.total_bill, [598_080, 602_880])
    assert_allclose(totals.mean_price, [595_200 / 8040, 602_160 / 8040])
    assert_allclose(totals.price_volatility, [30, 29])
    assert_allclose(study.mean_price, [[100, 40], [100, 42]])
    assert_allclose(study.price_volatility, 0, atol=1e-9)
    gains = study.chp.profits("technology", against="fixed-commitment").sel(rule="convex-hull")
    assert gains.sel(technology=["coal", "gas"]).values == approx([4800, 0], abs=1e-6)
    assert study.chp.profits("zone").sel(zone="system").values == approx([323_520, 328_320])
    with pytest.raises(chp.InputError, match="unknown rule 'relaxed'"):
        study.chp.profits(against="relaxed")


@pytest.mark.parametrize(("look_ahead", "value"), [(24, 100), (0, 0)])
def test_a_store_that_charges_for_tomorrow_is_not_made_whole(look_ahead, value):
    """It buys 240 MWh at 20 to sell them at 100, which it knows only if it looks ahead."""
    store = {"capacity": 500, "charge_max": 10, "discharge_max": 50}
    fleet = {name: FLEET[name] for name in ("base", "peak")}
    case = two_days(demand=[50, 50, 160, 160], generators=fleet, storage={"store": store})
    study = chp.compare_days(case, rules=RULES, look_ahead=look_ahead)
    assert_allclose(study.storage_end_value.squeeze(), [value, 0], atol=1e-6)
    assert_allclose(
        study.profit.sel(participant="store", day="2026-03-02"), 240 * 80 * bool(value), atol=1e-6
    )
    assert_allclose(study.total_uplift, 0, atol=1e-6)
    assert_allclose(study.total_make_whole, 0, atol=1e-6)


def test_a_unit_kept_on_for_tomorrow_is_uplift_but_not_in_doubt():
    slow = unit(100, 30, power_min=50, startup_cost=90_000, initial_on=True)
    case = two_days(demand=[60, 60, 190, 190], generators=FLEET | {"mid": slow})
    first = chp.compare_days(case, rules="convex-hull").isel(rule=0, day=0)
    assert (first.total_uplift, first.uplift_in_doubt) == approx((24 * 50 * (30 - 20), 0))


@pytest.mark.parametrize("seed", seeds(1, 40))
def test_random_studies_verify_and_the_hull_has_the_least_uplift_on_every_day(seed, tmp_path):
    case = without_stuck_units(chp.make_case(**random_days(seed)))
    rules = "all" if THOROUGH else ["convex-hull", "fixed-commitment"]
    chp.write(
        chp.compare_days(case, rules=rules, look_ahead=STEP_HOURS * ((seed + 1) % 3)), tmp_path / "s.nc"
    )
    study = chp.read(tmp_path / "s.nc")
    assert (study.schedule_status == "optimal").all(), study.schedule_error.values
    assert (verification := chp.verify(case, study)), verification
    hull = study.total_uplift.sel(rule="convex-hull")
    assert hull.notnull().all()
    assert not (study.total_uplift < hull - 1e-3).drop_sel(rule="european", errors="ignore").any()
    # What the days count for stored energy is all that they cost beyond the whole schedule.
    change = study.storage_level.values[:, 2::3].T - study.storage_initial_level
    whole = chp.commit(case, given=study).cost
    assert float(study.day_cost.sum() + (study.storage_end_value * change).sum()) == approx(whole)
    for order in study.indexes.get("order", [])[-1:]:
        assert chp.explain(case, study.sel(rule="convex-hull"), order=order).text.startswith(
            f"Order {order} is"
        )
    if THOROUGH:
        chp.report(study, tmp_path / "study.html")
        assert "could not be shown" not in (tmp_path / "study.html").read_text()


def test_a_book_has_the_outcomes_of_its_days_cleared_alone(tmp_path):
    case = books.two_days()
    study = chp.compare_days(case, rules=["european", "convex-hull"])
    alone = chp.compare(
        chp.window(case, "2024-06-02"),
        rules=["european", "convex-hull"],
    )
    for name in ("total_bill", "total_uplift", "lost_welfare"):
        assert_allclose(study[name].isel(day=-1), alone[name], atol=1e-6)
    assert chp.verify(case, study)
    order = study.order.values[-1]
    assert "under the european rule" in chp.explain(case, study, order=order).text
    chp.report(study.isel(day=-1), tmp_path / "day.html")
    assert "could not be shown" not in (tmp_path / "day.html").read_text()


def test_each_days_hull_value_is_that_of_enumeration():
    store = {"capacity": 300, "charge_max": 20, "discharge_max": 20, "charge_efficiency": 0.8, "loss": 0.001}
    slow = FLEET["mid"] | {"startup_cost": 4000, "min_up_time": 36}
    case = two_days(
        demand=[60, 135, 190, 90], generators=FLEET | {"mid": slow}, storage={"s": store | {"cyclic": True}}
    )
    study = chp.compare_days(case, rules="convex-hull")
    days = list(days_of_study(case, study, ()))
    assert [bool(market.case.initial_on.sel(generator="mid")) for market, _ in days] == [False, True]
    assert study.storage_end_value.values.all()
    assert study.lagrangian.values[0] == approx([enumeration.hull_value(market.case) for market, _ in days])


def test_verify_finds_what_is_wrong_with_a_study(study):
    case, second = two_days(), study.day == "2026-03-03"
    assert chp.verify(case, study.sel(day="2026-03-03", rule="fixed-commitment"))
    wrong = chp.verify(case, study.assign(total_bill=study.total_bill + 5 * second).sel(rule=["convex-hull"]))
    assert [check.name for check in wrong.checks if not check.passed] == [
        "day 2026-03-03 convex-hull settlement"
    ]
    one = study.sel(rule="convex-hull", day="2026-03-02")
    assert not chp.verify(case, one.assign(price_volatility=1.0))
    assert not chp.verify(case, one.assign(power=one.power.where(one.time < one.time[3], 0)))
    with pytest.raises(chp.InputError, match="another case"):
        chp.verify(two_days(demand=[1, 2, 3, 4]), study)
    with pytest.raises(chp.InputError, match="only along day and rule"):
        chp.verify(case, study.isel(time=[0, 1]))


def test_explain_takes_the_study_or_any_day_and_rule(study):
    case = two_days()
    assert "at 2026-03-02 00:00 is 100 per MWh because peak is marginal" in chp.explain(case, study).text
    assert (
        "42 per MWh because it pays for keeping mid on" in chp.explain(case, study, "2026-03-03 12:00").text
    )
    part = study.sel(day="2026-03-03", rule="fixed-commitment")
    assert "40 per MWh because mid is marginal" in chp.explain(case, part).text
    with pytest.raises(chp.InputError, match="not on the days that are selected"):
        chp.explain(case, part, "2026-03-02 12:00")


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("relaxed", "42 per MWh because mid is only partly on"),
        ("average-incremental-cost", "mid just recovers"),
    ],
)
def test_other_rules_explain_their_prices(rule, cause):
    case = chp.window(two_days(), "2026-03-03")
    assert cause in chp.explain(case, chp.compare(case, rules=rule).sel(rule=rule)).text


@pytest.fixture
def calls(monkeypatch):
    """A log of each search for a schedule and of each rule that is applied."""
    log, search, apply = [], day_markets.search_schedule, comparing.apply_rule

    def searching(*arguments):
        log.append("schedule")
        return search(*arguments)

    def applying(rule, *arguments):
        log.append(str(rule))
        return apply(rule, *arguments)

    monkeypatch.setattr(day_markets, "search_schedule", searching)
    monkeypatch.setattr(comparing, "apply_rule", applying)
    return log


def test_resume_after_ctrl_c_and_with_one_more_rule(study, calls, tmp_path):
    def interrupting(case, schedule):
        signal.raise_signal(signal.SIGINT)
        return 50

    options = {"resume": tmp_path, "scheduler": "synchronous"}
    stopped = chp.compare_days(two_days(), rules=[RULES[0], chp.Rule("stop", interrupting)], **options)
    assert stopped.attrs["status"] == "interrupted"
    assert stopped.total_bill.sel(rule=RULES[0]).count() == 1
    chp.compare_days(two_days(), rules=RULES[0], **options)
    assert sorted(calls) == [RULES[0], RULES[0], "schedule", "schedule", "stop"]
    calls.clear()
    again = chp.compare_days(two_days(), rules=RULES, **options)
    assert calls == [RULES[1]] * 2
    timed = ["solve_seconds", "schedule_seconds"]
    xr.testing.assert_allclose(again.drop_vars(timed), study.drop_vars(timed))


def battery(most):
    def rule(model, case, before):
        level = model.add_variables(0, most, coords=[case.indexes["time"]], name="level")
        first = xr.DataArray(np.arange(case.sizes["time"]) == 0, [case.indexes["time"]])
        earlier = level.to_linexpr().shift(time=1).fillna(0) + first * (
            0.0 if before is None else float(before.level)
        )
        return (earlier - level) / 12, 0

    return chp.Participant("battery", rule)


def test_own_rules_and_participants(calls, tmp_path):
    case, flat = two_days(demand=[90, 90, 200, 200]), chp.Rule("flat", lambda case, schedule: 45)
    options = {"rules": ["convex-hull", flat], "resume": tmp_path}
    study = chp.compare_days(case, extensions=[battery(120)], **options)
    assert study.battery_level.values[[1, 3]] == approx([120, 0])
    assert study.profit.sel(rule="flat", participant="battery").values == approx([-120 * 45, 120 * 45])
    assert chp.verify(case, study.isel(day=1), extensions=[battery(120)])
    calls.clear()
    chp.compare_days(case, extensions=[battery(120)], **options)
    assert calls == ["flat"] * 2
    assert chp.compare_days(case, extensions=[battery(60)], **options).battery_level.max() == approx(60)


def test_a_participant_whose_rows_are_for_the_whole_window():
    def once(model, case):
        stops = model.add_variables(binary=True, coords=[case.indexes["time"]], name="stops")
        model.add_constraints(stops.sum() == 1)
        return 5 * stops, 0

    with pytest.warns(chp.InputWarning, match="no plan for that day alone"):
        extensions = [chp.Participant("smelter", once)]
        study = chp.compare_days(
            two_days(demand=[90, 90, 200, 190]), rules="convex-hull", extensions=extensions
        )
    assert study.smelter_stops.groupby("step_day").sum().values.tolist() == [1, 1]


def test_a_users_schedule_in_whole_or_in_part(study):
    same = chp.compare_days(two_days(), study[["commitment", "power"]], rules=RULES)
    assert same.schedule_status.values.tolist() == ["given"] * 2
    assert_allclose(same.total_bill, study.total_bill)
    off = xr.DataArray([[0]], {"generator": ["mid"], "time": study.time[3:]})
    held = chp.compare_days(two_days(), off, rules=RULES[:1])
    assert held.commitment.sel(generator="mid").values.tolist() == [1, 1, 1, 0]
    assert held.day_cost.values - study.day_cost.values == approx([0, 12 * (50 * 60 - 120)])


def test_a_users_storage_flows_are_kept_in_a_study():
    store = {"capacity": 600, "discharge_max": 20, "initial_level": 480, "target": [None, None, None, 0]}
    case = two_days(storage={"lake": store})
    flows = xr.DataArray([[0, 0, 20, 20]], {"storage": ["lake"], "time": case.time})
    study = chp.compare_days(case, flows.to_dataset(name="storage_discharge"), rules=RULES[:1], look_ahead=0)
    assert study.storage_level.values[0] == approx([480, 480, 240, 0])


def test_a_failed_day_is_named_and_left_out_of_the_totals(tmp_path):
    def no_shedding(market):
        return market.generators.power.sum("generator") >= market.case.demand.sum("zone")

    extensions = [chp.PricedConstraint("firm", no_shedding)]
    time = pd.date_range("2026-03-02", periods=3, freq="24h")
    case = two_days(demand=[200, 400, 140], time=time)
    study = chp.compare_days(case, rules=[*RULES, "european"], extensions=extensions, look_ahead=0)
    assert study.attrs["status"] == "failed" and study.left_out.startswith("european:")
    assert days_cut_short(study).to_numpy()[:, :3].tolist() == [["2026-03-03", "schedule", "failed"]]
    assert "firm" in study.schedule_error.values[1]
    assert study.chp.totals().days == 2
    assert chp.verify(case, study.isel(rule=0), extensions=extensions)
    with pytest.raises(chp.InputError, match=r"day 2026-03-03 has no prices.*firm"):
        chp.explain(case, study.isel(day=1), extensions=extensions)
    chp.report(study.isel(rule=0), tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text()
    assert "Days that failed" in page and "could not be shown" not in page


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    chp.write(two_days(), "case.nc")

    def run(line, code=0):
        assert main(line.split()) == code
        return " ".join("".join(capsys.readouterr()).split())

    text = run("days case.nc --rules fixed-commitment,convex-hull -o study.nc")
    assert "consumers pay 598,080 currency under fixed-commitment, of which 2,880 is make-whole" in text
    assert "4,800 more under convex-hull (+0.8%)" in text and "consumers -4,800 coal 4,800" in text
    assert run("verify case.nc study.nc --day 2026-03-03 --rule convex-hull").endswith("verified")
    assert "mid is marginal" in run("explain case.nc study.nc --day 2026-03-03 --rule fixed-commitment")
    run("convert study.nc study.xlsx")
    for flags, first in (
        ("--against convex-hull", "The bill by rule"),
        ("--day 2026-03-03 --rule convex-hull", "The bill by rule"),
    ):
        run(f"report study.nc {flags}")
        page = (tmp_path / "report.html").read_text()
        assert page.partition("<h2>")[2].startswith(first) and "could not be shown" not in page
    assert "--tol does not go with --rules" in run("days case.nc --rules all --tol 0.1", 2)
    assert "unknown day '3'" in run("report study.nc --day 3", 2)
    assert "name its --rules" in run("days case.nc --against relaxed", 2)
    assert "case convex-hull 456,000.00" in run("scenarios case.nc --rules convex-hull --hours 24")


def test_scenarios_are_compared_and_settled(tmp_path):
    day = chp.window(two_days(), "2026-03-03")
    cases = {
        "usual": day,
        "without mid": chp.edit(day, generators={"mid": None}),
        "bad": day.assign(power_max=-day.power_max),
    }
    both = chp.compare(cases, rules=RULES)
    assert_allclose(both.total_bill, [[142_080, 146_880], [348_000] * 2, [np.nan] * 2])
    assert both.attrs["status"] == "failed" and "power_max" in both.error.values[2]
    assert chp.verify(cases["without mid"], both.sel(scenario="without mid"))
    assert (
        "peak is marginal"
        in chp.explain(cases["without mid"], both.sel(scenario="without mid", rule=RULES[1])).text
    )
    with pytest.raises(chp.InputError, match="choose one scenario"):
        chp.verify(day, both)

    # One commitment for all, under prices by scenario.
    scaled = day.assign(demand=day.demand * xr.DataArray([1, 1.2], {"scenario": ["low", "high"]}))
    settled = chp.settle(scaled, chp.commit(day).commitment, chp.price_scenarios(scaled))
    assert_allclose(settled.consumer_payment, [146_160, 1.2 * 290 * 12 * 100])
    assert settled.chp.profits("technology").sel(technology="coal").values == approx([52_800, 192_000])
    for result in (both, settled):
        chp.report(result, tmp_path / "scenarios.html")
        page = (tmp_path / "scenarios.html").read_text()
        assert "The bill by scenario" in page and "could not be shown" not in page


def test_only_a_few_days_are_scheduled_ahead_of_slow_pricing(monkeypatch):
    next_day, scheduled, all_scheduled, ahead = day_markets.DayScheduler.next_day, [], threading.Event(), []

    def counting(self, day):
        scheduled.append(day)
        if len(scheduled) == 5:
            all_scheduled.set()
        return next_day(self, day)

    def slow_on_the_first_day(case, schedule):
        if case.demand.item() == 10:
            all_scheduled.wait(3)
            ahead.append(len(scheduled))
        return 20

    monkeypatch.setattr(day_markets.DayScheduler, "next_day", counting)
    case = chp.make_case(demand=[10, 20, 30, 40, 50], step_hours=24, generators={"base": FLEET["base"]})
    with dask.config.set(num_workers=2):
        study = chp.compare_days(case, rules=[chp.Rule("slow", slow_on_the_first_day)], look_ahead=0)
    assert ahead[0] <= 4 and study.chp.totals().days == 5
