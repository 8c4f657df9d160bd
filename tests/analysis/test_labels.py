"""Results work with xarray's operations, and one rule or scenario of a result works as if run alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import chp
from chp.analysis.statistics import headline
from chp.cli import main
from tests import known
from tests.known import unit


@pytest.fixture(scope="module")
def case():
    return chp.make_case(
        demand={"east": [70, 150], "west": [10, 10]},
        step_hours=24,
        generators={
            "old": unit(100, 20, zone="east", technology="coal"),
            "new": unit(80, 30, zone="west", technology="gas", power_min=40, startup_cost=1200),
            "spare": unit(9, 90, zone="west", technology="gas"),
        },
        storage={"cell": {"zone": "west", "capacity": 0, "discharge_max": 0}},
        links={"cable": {"from": "east", "to": "west", "flow_min": -99}},
    )


@pytest.fixture(scope="module")
def results(case):
    schedule, prices = chp.commit(case), chp.price(case)
    return {
        "schedule": schedule,
        "prices": prices,
        "settlement": chp.settle(case, schedule, prices),
        "comparison": chp.compare(case, rules=["fixed-commitment", "convex-hull"]),
        "days": chp.price_days(case),
        "scenarios": chp.price_scenarios({"low": case, "high": case.assign(demand=1.1 * case.demand)}),
        "methods": chp.benchmark.methods(case, ["level"]),
    }


def test_idxmin_and_where_work_on_every_dimension(results):
    for result in results.values():
        for data in result.data_vars.values():
            if data.dtype.kind != "f":
                continue
            for dim in set(data.dims) & set(data.indexes):
                assert data.fillna(0).idxmin(dim).isin(data[dim].values).all()
                assert data.where(data[dim] == data[dim][0], drop=True).sizes[dim] == 1
    assert results["comparison"].total_uplift.idxmin().item() == "convex-hull"


@pytest.mark.parametrize("kind", ["schedule", "comparison", "days"])
def test_output_is_grouped_by_technology_and_zone_before_and_after_saving(results, kind, tmp_path):
    chp.write(results[kind], tmp_path / "result.nc")
    for result in (results[kind], chp.read(tmp_path / "result.nc")):
        energy = result.power.sum("time")
        assert energy.groupby("technology").sum().to_series().to_dict() == approx({"coal": 180, "gas": 60})
        assert energy.where(energy.generator_zone == "west").sum() == approx(60)
        assert result["technology"].values.tolist() == ["coal", "gas", "gas"]


def test_a_settlement_is_grouped_by_technology_and_zone(results):
    for settled in (results["settlement"], results["comparison"].sel(rule="convex-hull")):
        by_technology = settled.cost.groupby("participant_technology").sum()
        assert by_technology.sel(participant_technology="gas") == approx(60 * 24 * 30 + 1200)
        assert settled.participant_zone.to_series().to_dict() == {
            **{"old": "east", "new": "west", "spare": "west", "cell": "west"},
            **{"cable": "", "shed and spilled": ""},
        }
        assert settled.participant_technology.sel(participant="cell") == "storage"


@pytest.mark.parametrize("rule", ["european", "convex-hull"])
def test_one_rule_of_a_comparison_is_explained_and_verified_as_if_run_alone(rule, tmp_path, capsys):
    book = chp.read("auction")
    compared, alone = chp.compare(book), chp.price(book, rule)
    order = book.order.values[0]
    for asked in ({"time": 3, "zone": "north"}, {"order": order}):
        assert (
            chp.explain(book, compared.sel(rule=rule), **asked).text == chp.explain(book, alone, **asked).text
        )
    assert chp.verify(book, compared.sel(rule=rule))
    with pytest.raises(chp.InputError, match="choose one rule"):
        chp.explain(book, compared)
    chp.write(compared, tmp_path / "rules.nc")
    assert main(["explain", "auction", str(tmp_path / "rules.nc"), "--rule", rule]) == 0
    assert "because" in capsys.readouterr().out


def test_a_slice_names_the_start_that_a_hull_price_pays_for(case, results):
    for part in (results["comparison"].sel(rule="convex-hull"), results["scenarios"].sel(scenario="low")):
        assert "pays for the start of new" in chp.explain(case, part).text
    with pytest.raises(chp.InputError, match="not the convex hull prices of this case"):
        chp.explain(
            case.assign(marginal_cost=3 * case.marginal_cost), results["scenarios"].sel(scenario="low")
        )


@pytest.mark.parametrize("valleys", [1, 2])
def test_a_night_valley_is_explained(valleys):
    coal = unit(100, 30, power_min=50, startup_cost=500, initial_on=True)
    case = chp.make_case(demand=[100, *[20, 100] * valleys], generators={"coal": coal})
    assert "coal would as soon stay on as stop and pay" in chp.explain(case, chp.price(case), time=2).text


def test_scenarios_with_other_members_and_other_times(tmp_path):
    gas, dates = {"gas": unit(9, 40)}, pd.date_range("2025-01-01", periods=2, freq="h")
    sale = {"side": "sell", "quantity": 9, "price": 40}
    cases = {
        "store": chp.make_case(
            demand=[5, 5], generators=gas, storage={"s": {"capacity": 1, "discharge_max": 1}}
        ),
        "plain": chp.make_case(demand=[5, 5, 5], generators=gas),
        "numbers": chp.make_case(demand={7: [5, 5]}, generators={0: unit(9, 40)}, reserve=1),
        "dated": chp.make_case(demand=[5, 5], time=dates, generators=gas),
        "named": chp.make_case(demand=[5, 5], time=["noon", "dusk"], generators=gas),
        "book": chp.make_case(demand=[5, 5], time=dates, tranches=[sale | {"time": step} for step in dates]),
    }
    for names in (list(cases), ["store", "plain", "numbers"], ["book", "dated"], ["named", "store"]):
        result = chp.price_scenarios({name: cases[name] for name in names}, scheduler="synchronous")
        prices = result.energy_price.values
        assert prices[~np.isnan(prices)] == approx([40] * sum(cases[name].sizes["time"] for name in names))
        chp.write(result, tmp_path / "all.nc")
        xr.testing.assert_equal(chp.read(tmp_path / "all.nc").energy_price, result.energy_price)


def test_scenarios_that_draw_a_line_in_opposite_directions_keep_their_own_ends():
    case = known.triangle()
    turned = case.assign(line_from=case.line_to, line_to=case.line_from)
    both = chp.price_scenarios({"drawn": case, "turned": turned}, scheduler="synchronous")
    for name, scenario in (("drawn", case), ("turned", turned)):
        part = both.sel(scenario=name)
        assert part.line_from.values.tolist() == scenario.line_from.values.tolist()
        assert part.line_flow.values == approx(chp.price(scenario).line_flow.values)
    assert both.technology.dims == ("generator",)


def test_a_store_that_charges_and_discharges_at_once_raises_an_alarm():
    store = {"capacity": 0, "charge_max": 10, "discharge_max": 10, "charge_efficiency": 0.5}
    case = chp.make_case(demand=[5], generators={"wind": unit(99, -20)}, storage={"sink": store})
    assert "The store sink charges and discharges at once, by 5 MWh" in " ".join(
        headline.alarms(chp.commit(case))
    )
    calm = case.assign(marginal_cost=-case.marginal_cost)
    assert not list(headline.alarms(chp.commit(calm)))
