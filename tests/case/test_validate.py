from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chp
from chp.case.fingerprint import fingerprint
from chp.case.schema import FIELDS
from tests.synthetic import random_market


def problems(**parts):
    with pytest.raises(chp.InputError) as caught:
        chp.make_case(**parts)
    return [str(problem) for problem in caught.value.problems]


def test_every_problem_is_listed_at_once():
    messages = problems(
        demand={"BE": [1, np.nan]},
        generators={
            "no size": {"marginal_cost": 1},
            "upside down": {"power_min": 9, "power_max": 5},
            "lost": {"power_max": 5, "zone": "FR"},
            "typo": {"power_max": 5, "marginal_cots": 3},
            "short": {"power_max": [5, 5, 5]},
            "text": {"power_max": "big"},
        },
    )
    assert messages == [
        "marginal_cots of generator 'typo': not a field (did you mean 'marginal_cost'?)",
        "power_max of generator 'short': has 3 values for 2 steps",
        "power_max of generator 'text': must be a number (MW), not 'big'",
        "demand of zone 'BE', time 2: must be a number, not blank or NaN (MW)",
        "generator_zone of generator 'lost': unknown zone 'FR'",
        "power_max of generator 'no size': must be a number, not blank or NaN (MW)",
        "power_min of generator 'upside down': 9 MW is above power_max, 5 MW",
    ]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"curve": [(0, 0), (5, 1)]}, "does not cover"),
        ({"curve": [(10, 1), (0, 0)]}, "must rise"),
        ({"curve_cost": [0, 1], "curve_power": [0]}, "curve_power of generator 'g', point 1: is missing"),
        ({"curve_cost": [0, 1]}, "curve_power of generator 'g', point 0: is missing"),
        ({"start_types": [(1, 9), (5, 3)]}, "falls with time offline"),
        ({"committable": False, "startup_cost": 5}, "not committable"),
        ({"initial_power": 5}, "initial_on is false"),
        ({"power_min": -1}, "below 0 MW in a committable"),
        ({"availability": 80}, "at most 1 (fraction)"),
        ({"marginal_cost": np.inf}, "must be finite"),
        ({"ramp_up": -1}, "at least 0 (MW/h)"),
        ({"must_run": 2}, "true or false"),
        ({"heat_rate": {"gas": 2}}, "unknown fuel 'gas'"),
    ],
)
def test_faults_of_a_generator(fields, message):
    assert message in "\n".join(problems(demand=1, generators={"g": {"power_max": 10} | fields}))


def test_nan_is_refused_in_every_field_that_has_no_blank():
    market = random_market(np.random.default_rng(0)).assign(line_phase_shift=("line", np.zeros(4)))
    coupled = chp.make_case(
        demand={"power": 1, "heat": 1},
        generators={"g": {"zone": "power", "power_max": 5}},
        links={"pump": {"from": "power", "to": "heat"}},
        ports={"waste": {"link": "pump", "zone": "heat", "efficiency": 0.1}},
    )
    strict = {name for name, field in FIELDS.items() if field.kind is float and not field.allows_blank}
    refused = set()
    reserves = chp.read(Path(__file__).parents[2] / "docs" / "example")
    for member in ("generator", "storage"):
        costs = np.zeros((reserves.sizes[member], reserves.sizes["reserve"]))
        reserves[f"{member}_reserve_cost".removeprefix("generator_")] = ((member, "reserve"), costs)
    reserves["storage_end_value"] = ("storage", np.zeros(reserves.sizes["storage"]))
    for case in (market, coupled, reserves, chp.read("auction")):
        with pytest.raises(chp.InputError) as caught:
            chp.check(case.assign({name: case[name] * np.nan for name in strict if name in case}))
        refused |= {problem.variable for problem in caught.value.problems}
    assert refused >= strict


def test_faults_of_a_dataset():
    case = chp.read("example2")
    for broken, message in (
        (case.drop_vars("power_max"), r"example2.nc: power_max: is missing \(MW\)"),
        (case.rename(ramp_up="rampup"), "did you mean 'ramp_up'"),
        (case.assign(ramp_up=case.demand), r"has dimensions \(zone, time\), not \(generator\)"),
        (case.assign_coords(generator=["a", "a", "b"]), "more than once"),
        (case.isel(time=0), "time"),
        (case.assign_attrs(timezone="Mars/Olympus"), "not a time zone"),
        (case.assign_attrs(chp_format=99), "newer"),
        (chp.price(case), "holds a result"),
        ("example2", "see chp.read"),
    ):
        with pytest.raises(chp.InputError, match=message):
            chp.price(broken)


def test_dataframes_and_dicts_make_the_same_case():
    time = pd.date_range("2024-01-01", periods=2, freq="15min")
    plants = pd.DataFrame(
        {"name": ["a", "b"], "zone": ["NO", "NA"], "power_max": [5, 6], "ramp_up": [np.nan, 1]}
    )
    framed = chp.make_case(demand=pd.DataFrame({"NO": [1, 2], "NA": [3, 4]}, time), generators=plants)
    units = {"a": {"zone": "NO", "power_max": 5}, "b": {"zone": "NA", "power_max": 6, "ramp_up": 1}}
    xr.testing.assert_identical(
        framed, chp.make_case(time=time, demand={"NO": [1, 2], "NA": [3, 4]}, generators=units)
    )
    assert framed.step_hours == 0.25
    assert framed.ramp_up.values.tolist() == [np.inf, 1]


def test_a_gap_in_time_and_a_series_on_other_steps_are_errors():
    time = pd.to_datetime(["2024-01-01 00:00", "2024-01-01 01:00", "2024-01-01 03:00"])
    assert "comes 2 h after the step before it" in problems(time=time, demand=1)[0]
    shifted = {"g": {"power_max": pd.Series([1, 2], [2, 3])}}
    assert "its index is not the case's time" in problems(demand=[1, 1], generators=shifted)[0]


def test_labels_survive():
    prices = chp.price(
        chp.make_case(
            time=[10, 20],
            demand={7: [1, 2]},
            generators={42: {"power_max": 5, "zone": 7, "marginal_cost": 3}},
        )
    )
    assert prices.energy_price.sel(zone=7, time=20) == 3
    assert prices.power.sel(generator=42, time=20) == 2


def test_the_fingerprint_depends_on_values_and_not_on_layout():
    case = chp.read("example5")
    spread = case.assign(power_max=case.power_max.expand_dims(time=case.time, axis=1)).drop_vars("ramp_up")
    assert fingerprint(spread) == fingerprint(case)
    assert fingerprint(case.assign(power_max=case.power_max + 1e-9)) != fingerprint(case)


def test_a_store_that_nothing_fills_is_named():
    size = {"capacity": 10, "discharge_max": 5}
    stores = {"idle": size, "battery": size | {"charge_max": 5}, "lake": size | {"initial_level": 3}}
    with pytest.warns(chp.InputWarning) as caught:
        chp.make_case(demand=[1, 2], generators={"g": {"power_max": 5}}, storage=stores)
    assert [str(warning.message).partition(":")[0] for warning in caught] == [
        "storage_charge_max of storage 'idle'"
    ]


@pytest.mark.parametrize(
    ("ratios", "could_share"), [((0.3, 1, 0.7), True), ((0.6, 0.6), False), ((0, 1), False)]
)
def test_a_group_whose_blocks_an_exchange_could_share_is_named(recwarn, ratios, could_share):
    orders = {
        f"o{at}": {"kind": "block", "min_ratio": ratio, "group": "dam"} for at, ratio in enumerate(ratios)
    }
    chp.make_case(
        tranches=[{"side": "sell", "quantity": 9, "price": 1, "order": name} for name in orders],
        orders=orders,
    )
    told = [str(warning.message) for warning in recwarn if warning.category is chp.InputWarning]
    assert ["'dam'" in text and "add up to 1" in text for text in told] == ([True] if could_share else [])
