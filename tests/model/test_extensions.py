import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from tests import known


def battery(model, case):
    time = case.indexes["time"]
    output = model.add_variables(-8, 8, coords=[time], name="output")
    model.add_constraints(output.cumsum("time") <= 0, name="not_below_empty")
    model.add_constraints(output.cumsum("time") >= -12, name="not_above_full")
    return output, 0


def test_a_participant_of_ones_own_equals_the_built_in_one():
    case, extensions = known.chen(), [chp.ConvexParticipant("battery", battery)]
    store = chp.make_case(
        demand=[0] * 3, storage={"s": {"capacity": 12, "charge_max": 8, "discharge_max": 8}}
    )
    built_in = case.merge(store[[name for name in store.data_vars if name.startswith("storage_")]])
    prices, schedule = chp.price(case, extensions=extensions), chp.commit(case, gap=0, extensions=extensions)
    assert prices.lower_bound == approx(chp.price(built_in).lower_bound)
    assert schedule.cost == approx(chp.commit(built_in, gap=0).cost)
    assert schedule.cost < 7340
    assert prices.battery_output[-1] > 0
    assert chp.verify(case, prices, extensions=extensions)
    assert chp.verify(case, schedule, extensions=extensions)
    settled = chp.settle(case, schedule, prices, extensions=extensions)
    assert "battery" in settled.participant
    assert float(settled.total_uplift) == approx(schedule.cost - prices.lower_bound)
    with pytest.raises(chp.InputError, match=r"with the extensions battery.*in Python, pass the same"):
        chp.verify(case, prices)


def test_a_participant_over_zones_with_costs_and_constants():
    def trader(model, case):
        sent = model.add_variables(0, 30, coords=[case.indexes["time"]], name="sent")
        return sent * xr.DataArray([1, -1], {"zone": ["C", "A"]}) + 1, 2 * sent.sum() + 7

    case = known.triangle()
    link = case.assign(
        link_from=("link", ["A"]), link_to=("link", ["C"]), link_capacity=30, link_cost=2
    ).assign_coords(link=["l"])
    link["exogenous_supply"] = ("zone", [1, 0, 1])
    ours, theirs = chp.price(case, extensions=[chp.ConvexParticipant("trader", trader)]), chp.price(link)
    assert ours.lower_bound == approx(theirs.lower_bound + 7)
    assert_allclose(ours.energy_price, theirs.energy_price)


def test_an_energy_limit_on_a_unit():
    case = chp.make_case(
        demand=[50, 50], generators={"hydro": known.unit(80, 0), "gas": known.unit(100, [30, 60])}
    )
    limit = [
        chp.UnitConstraint(
            lambda model, units: model.add_constraints(units.power.sum("time") <= 70), ["hydro"]
        )
    ]
    prices, schedule = chp.price(case, extensions=limit), chp.commit(case, extensions=limit)
    assert_allclose(prices.energy_price[0], [30, 30])
    assert_allclose(schedule.power.sel(generator="hydro"), [20, 50])
    assert chp.verify(case, prices, extensions=limit)
    schedule.power[:, 0] = [30, 20]
    assert "breaks a UnitConstraint" in str(chp.verify(case, schedule, extensions=limit))


def test_units_tied_by_a_row_act_as_one():
    units = {
        "a": known.unit(40, 10, power_min=40),
        "b": known.unit(60, 20, power_min=60),
        "peak": known.unit(100, 50),
    }
    case = chp.make_case(demand=70, generators=units)
    only_one = [
        chp.UnitConstraint(
            lambda model, units: model.add_constraints(units.commitment.sum("generator") <= 1), ["a", "b"]
        )
    ]
    prices, schedule = chp.price(case, extensions=only_one), chp.commit(case, gap=0, extensions=only_one)
    assert (prices.lower_bound, schedule.cost, prices.energy_price.item()) == approx((1700, 1700, 50))
    settled = chp.settle(case, schedule, prices, extensions=only_one)
    assert settled.best_profit.sel(participant="a + b") == approx(1800)
    assert np.abs(settled.uplift).max() < 1e-9


@pytest.mark.parametrize(
    ("extension", "message"),
    [
        (chp.UnitConstraint(print, ["U9"]), "unknown generator 'U9'"),
        (
            chp.UnitConstraint(lambda m, u: m.add_constraints(u.power >= 99), ["U1"]),
            "'U1': no schedule meets",
        ),
        (
            chp.ConvexParticipant(
                "p", lambda m, c: (m.add_variables(coords=[c.indexes["time"]], binary=True), 0)
            ),
            "not convex",
        ),
        (
            chp.ConvexParticipant("p", lambda m, c: (m.add_variables(0, 1), 0)),
            "must run over the case's time",
        ),
        (chp.ConvexParticipant("p", battery, zone="north"), "north"),
    ],
)
def test_bad_extensions(extension, message):
    with pytest.raises(chp.InputError, match=message):
        chp.price(chp.read("example2"), extensions=[extension])


def test_what_is_not_linear_is_refused_and_not_dropped():
    def semi(model, units):
        model.add_constraints(units.power == model.add_variables(30, 50, semi_continuous=True))

    def squared(model, case):
        x = model.add_variables(0, 1, coords=[case.indexes["time"]])
        return x, (x * x).sum()

    for extension in (chp.UnitConstraint(semi, ["U1"]), chp.ConvexParticipant("q", squared)):
        with pytest.raises(chp.InputError, match="linear"):
            chp.price(chp.read("example2"), extensions=[extension])


def test_a_participant_in_a_zone_labelled_0():
    def supply(model, case):
        return model.add_variables(5, 5, coords=[case.indexes["time"]]), 0

    prices = chp.price(
        chp.make_case(demand={1: 5, 0: 5}), extensions=[chp.ConvexParticipant("p", supply, zone=0)]
    )
    assert prices.shed.values.ravel().tolist() == [5, 0]


def test_the_cost_of_a_unit_constraint_is_settled_with_each_unit():
    units = {name: known.unit(30, 10, power_min=10) for name in "ab"} | {"gas": known.unit(99, 30)}

    def levy(model, units):
        above = model.add_variables(0, coords=units.power.indexes.values(), name="above")
        model.add_constraints(above >= units.power - 20)
        return 50 * above.sum() + 2 * units.commitment.sum()

    # The same as a curve whose slope rises by 50 from 20 MW on, and a no-load cost.
    taxed = {name: units[name] | {"curve": [(0, 2), (20, 2), (30, 502)]} for name in "ab"}
    case, same = (chp.make_case(demand=[15, 50], generators=units | changes) for changes in ({}, taxed))
    options = {"extensions": [chp.UnitConstraint(levy, ["a", "b"])]}
    schedule, prices = chp.commit(case, gap=0, **options), chp.price(case, **options)
    assert schedule.cost == approx(chp.commit(same, gap=0).cost) == 856
    assert prices.lower_bound == approx(chp.price(same).lower_bound)
    assert chp.verify(case, schedule, **options)
    assert chp.verify(case, prices, **options)
    settled = chp.settle(case, schedule, prices, **options)
    assert sorted(settled.cost.sel(participant=["a", "b"]).values) == approx([202, 354])
    assert float(settled.total_uplift) == approx(schedule.cost - prices.lower_bound)


def test_a_row_that_a_unit_constraint_only_returns_holds_too():
    case = chp.make_case(demand=[50], generators={"hydro": known.unit(80, 0), "gas": known.unit(99, 30)})
    limit = chp.UnitConstraint(lambda model, units: units.power <= 20, ["hydro"])
    assert chp.commit(case, extensions=[limit]).cost == approx(900)


def test_extensions_may_share_a_rule_and_its_names():
    def offers(sizes):
        def rule(model, case):
            most = xr.DataArray(list(sizes.values()), {"part": list(sizes)})
            model.add_variables(0, 9, coords=[most.indexes["part"], case.indexes["time"]], name="power")
            sold = model.add_variables(0, coords=[case.indexes["time"]])
            model.add_constraints(model.variables["power"] <= most, name="limit")
            model.add_constraints(sold == model["power"].sum("part"))
            return sold, sold

        return rule

    def cap(model, units):
        model.add_constraints(units.power <= 10, name="limit")

    plants = {"a": known.unit(50, 5), "b": known.unit(50, 6), "gas": known.unit(99, 30)}
    case = chp.make_case(demand=[50], generators=plants)
    extensions = [
        chp.ConvexParticipant("east", offers({"x": 1, "y": 2})),
        chp.ConvexParticipant("west", offers({"z": 4})),
        *(chp.UnitConstraint(cap, [name]) for name in "ab"),
    ]
    for result in (chp.commit(case, extensions=extensions), chp.price(case, extensions=extensions)):
        assert result.lower_bound == approx(7 + 50 + 60 + 23 * 30)
        assert (result.east_power.sum(), result.west_power.sum(), result.west_var0) == approx((3, 4, 4))
        assert chp.verify(case, result, extensions=extensions)
    assert {"power", "west_power"} <= set(chp.commitment_model(case, extensions=extensions).variables)
    with pytest.raises(chp.InputError, match="two extensions are named 'east'"):
        chp.commit(case, extensions=extensions[:1] * 2)
