from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chp
from chp.case.doubts import warnings_of
from chp.case.fingerprint import fingerprint
from tests.effort import seeds

EXAMPLE = chp.read(Path(__file__).parents[2] / "docs" / "example")
ONE_ZONE = chp.make_case(demand=[10, 20], generators={"hydro": {"power_max": 30}})
STORE = {"capacity": 8, "discharge_max": 2, "charge_max": 2}


def problems(case, **parts):
    with pytest.raises(chp.InputError) as refusal:
        chp.edit(case, **parts)
    return [str(problem) for problem in refusal.value.problems]


def random_words(rng, zones, fuels):
    """Return random keywords for `make_case`, whose rows stay valid however they are merged."""

    def series(low, high):
        return rng.integers(low, high, 3).tolist() if rng.random() < 0.4 else int(rng.integers(low, high))

    def some(required, **optional):
        return required | {key: value for key, value in optional.items() if rng.random() < 0.5}

    def names(prefix):
        return [f"{prefix}{number}" for number in range(3) if rng.random() < 0.5]

    def unit():
        points = np.linspace(0, 100, rng.integers(2, 6))
        return some(
            {"zone": rng.choice(zones), "power_max": series(50, 100)},
            power_min=series(0, 40),
            curve=[(power, power * np.array(series(2, 3)) + power**2) for power in points],
            start_types=[(4 * kind, 10 * kind) for kind in range(rng.integers(1, 4))],
            heat_rate={fuel: 1 + rng.random() for fuel in fuels} or None,
            technology=rng.choice(["coal", "gas"]),
            must_run=[True, False, True],
            fast_start=True,
        )

    def tranche():
        place = {"side": rng.choice(["buy", "sell"]), "zone": rng.choice(zones), "time": rng.integers(1, 4)}
        return place | {"quantity": rng.integers(1, 9), "price": rng.integers(1, 99)}

    return some(
        {
            "demand": {zone: rng.integers(0, 90, 3).tolist() for zone in zones},
            "fuels": {fuel: {"price": {zone: series(5, 30) for zone in zones}} for fuel in fuels},
        },
        generators={name: unit() for name in names("g")},
        storage={name: some(STORE | {"zone": zones[-1]}, inflow=series(0, 4)) for name in names("s")},
        requirements={
            name: some({"quantity": series(0, 9), "zones": zones[:1]}, penalty=50) for name in names("r")
        },
        tranches={name: tranche() for name in names("t")},
        price_cap=int(rng.integers(500, 900)),
        weight=series(1, 4),
        name="random",
    )


def merged(old, new):
    if not isinstance(old, dict) or not isinstance(new, dict):
        return new
    return {
        key: value
        for key in old | new
        if (value := merged(old.get(key), new.get(key, old.get(key)))) is not None
    }


@pytest.mark.parametrize("seed", seeds(10, 300))
def test_an_edit_equals_the_case_made_from_the_merged_keywords(seed):
    rng = np.random.default_rng(seed)
    zones, fuels = ["a", "b", "c"], ["gas", "oil"]
    words = random_words(rng, zones[:2], fuels[: rng.integers(2)])
    change = random_words(rng, zones[: rng.integers(2, 4)], fuels[: rng.integers(1, 3)])
    for table in ("generators", "storage", "requirements", "tranches"):
        for name, row in words.get(table, {}).items():
            optional = row.keys() & {"curve", "start_types", "power_min", "fast_start", "inflow", "heat_rate"}
            reset = {key: None for key in sorted(optional) if rng.random() < 0.5}
            change.setdefault(table, {}).setdefault(name, reset if rng.random() < 0.6 else None)
    change |= {key: None for key in ("storage", "weight", "name") if rng.random() < 0.2}
    case = chp.make_case(**words)
    before = case.copy(deep=True)
    edited, expected = chp.edit(case, **change), chp.make_case(**merged(words, change))
    assert fingerprint(edited) == fingerprint(expected)
    assert (dict(edited.sizes), edited.attrs) == (dict(expected.sizes), expected.attrs)
    assert set(edited.coords) == set(expected.coords)
    xr.testing.assert_identical(case, before)


def test_an_empty_edit_and_an_undone_one_change_nothing():
    case = EXAMPLE.assign(x_owner=("generator", ["p", "q", "r"]), x_note=("time", [1, 2]))
    case.encoding = EXAMPLE.encoding | {"warnings": ("a column was ignored",)}
    unit = {"zone": "reef", "power_max": [5, 6], "curve": [(0, 0), (6, 9)], "heat_rate": {"oil": 3}}
    offer = {
        "side": "sell",
        "zone": "reef",
        "time": "2024-01-15 18:00",
        "quantity": 1,
        "price": 2,
        "order": "o",
    }
    added = {
        "zones": {"reef": {"demand": 4}},
        "generators": {"new": unit | {"fast_start": True}},
        "fuels": {"oil": {"price": [50, 60]}},
        "orders": {"o": {"kind": "block"}},
        "tranches": {9: offer},
    }
    larger = chp.edit(case, **added)
    assert larger.x_owner.values.tolist() == ["p", "q", "r", ""]
    assert larger.tranche_time.sel(tranche=9) == np.datetime64("2024-01-15T17:00")
    undone = chp.edit(larger, **{table: dict.fromkeys(rows) for table, rows in added.items()})
    for same in (chp.edit(case), undone):
        xr.testing.assert_identical(same, case)
        assert (fingerprint(same), warnings_of(same)) == (fingerprint(case), ["a column was ignored"])
        assert not np.shares_memory(same.x_note.values, case.x_note.values)


def test_a_series_becomes_a_constant_and_back():
    varying = chp.edit(ONE_ZONE, generators={"hydro": {"power_max": [30, 25]}})
    assert varying.power_max.values.tolist() == [[30, 25]]
    xr.testing.assert_identical(chp.edit(varying, generators={"hydro": {"power_max": 30}}), ONE_ZONE)


def test_a_dataframe_changes_only_its_filled_cells():
    frame = pd.DataFrame({"power_max": {"coal": 350}, "technology": {"gas": "ccgt"}, "x_age": {"gas": 12}})
    edited = chp.edit(EXAMPLE, generators=frame)
    assert edited.power_max.values.tolist() == [350, 250, 40]
    assert edited.coords["technology"].values.tolist() == ["", "ccgt", ""]
    np.testing.assert_array_equal(edited.x_age, [np.nan, 12, np.nan])


def test_a_dict_by_zone_or_fuel_changes_only_its_entries():
    edited = chp.edit(
        EXAMPLE,
        fuels={"gas": {"price": {"south": 31}}, "oil": {"price": 70}},
        generators={"gas": {"heat_rate": {"oil": 2.6}}},
        requirements={"spinning": {"zones": {"cape": None}}, "footroom": {"zones": "south"}},
        branches={"southwards": {"ptdf": {"north": 0.4}}},
    )
    assert edited.fuel_price.values.tolist() == [[28, 31, 28, 28, 28], [70] * 5]
    assert edited.heat_rate.sel(generator="gas").values.tolist() == [1.9, 2.6]
    assert edited.requirement_zones.values.tolist() == [[1, 1, 1, 0, 1], [0, 1, 0, 0, 0]]
    assert edited.branch_ptdf.values[0, :2].tolist() == [0.4, -0.2]
    assert problems(edited, demand={"reef": 1})[0].startswith("fuel_price of fuel 'gas', zone 'reef'")
    larger = chp.edit(
        edited, demand={"reef": 1}, fuels={"gas": None}, generators={"gas": {"heat_rate": {"gas": None}}}
    )
    assert larger.fuel_price.values.tolist() == [70]
    assert not larger.requirement_zones.sel(zone="reef").any()


def test_demand_and_reserve():
    edited = chp.edit(ONE_ZONE, demand=7, reserve=[1, 2], storage={"pond": STORE})
    assert (edited.demand.values.tolist(), edited.requirement_quantity.values.tolist()) == (
        [[7, 7]],
        [[1, 2]],
    )
    assert edited.storage_zone.item() == "system"
    assert chp.edit(edited, demand={"east": [3, 4]}).requirement_zones.values.tolist() == [[True, True]]
    xr.testing.assert_identical(chp.edit(edited, demand=[10, 20], reserve=None, storage=None), ONE_ZONE)
    assert (chp.edit(EXAMPLE, demand=2 * EXAMPLE.demand).demand == 2 * EXAMPLE.demand).all()
    assert chp.edit(EXAMPLE, demand={"south": None}).demand.values[:2].tolist() == [[300, 340], [0, 0]]


def test_series_are_matched_to_steps_with_a_time_zone():
    local = pd.date_range("2024-01-15 17:00", periods=2, freq="h", tz="Europe/Brussels")
    for index in (local, EXAMPLE.indexes["time"]):
        edited = chp.edit(EXAMPLE, demand=pd.DataFrame({"cape": [1, 2]}, index))
        assert edited.demand.sel(zone="cape").values.tolist() == [1, 2]
    assert "not the case's time" in problems(EXAMPLE, demand={"cape": pd.Series([1, 2], local.shift(1))})[0]


def test_intervals_last_over_several_steps():
    time = pd.date_range("2024-05-01", periods=4, freq="30min")
    hours = pd.period_range("2024-05-01", periods=2, freq="h")
    offers = [{"side": "sell", "time": hours[1], "quantity": 5, "price": 9}]
    words = {"demand": pd.Series([3, 4], hours), "tranches": offers}
    edited = chp.edit(chp.make_case(demand=0, time=time), **words)
    assert edited.demand.values.tolist() == [[3, 3, 4, 4]]
    assert fingerprint(edited) == fingerprint(chp.make_case(time=time, **words))


def test_a_book_is_edited_by_name_and_grows_by_unnamed_rows(tmp_path):
    offers = pd.DataFrame({"side": "sell", "time": [1, 2, 2], "quantity": 5, "price": [10, 20, 30]})
    case = chp.edit(ONE_ZONE, tranches=offers)
    case = chp.edit(case, tranches=pd.DataFrame({"price": [np.nan, 25], "time": [2, np.nan]}, [1, 2]))
    case = chp.edit(case, tranches=offers[:1].assign(x_desk="night"))
    case = chp.edit(case, tranches={3: None, "late": {"side": "buy", "time": 2, "quantity": 1, "price": 7}})
    chp.write(case, tmp_path / "book.nc")
    book = chp.read(tmp_path / "book.nc")
    assert book.tranche.values.tolist() == ["1", "2", "4", "late"]
    assert book.tranche_price.values.tolist() == [10, 25, 10, 7]
    assert book.tranche_time.values.tolist() == [2, 2, 1, 2]
    assert book.x_desk.values.tolist() == ["", "", "night", ""]
    xr.testing.assert_identical(chp.edit(case, tranches=None), ONE_ZONE)
    xr.testing.assert_identical(chp.edit(EXAMPLE, tranches=EXAMPLE.tranche_price.to_dataframe()), EXAMPLE)
    assert chp.edit(EXAMPLE, orders={"extra": None}, tranches={4: {"order": None}}).tranche_order[-1] == ""


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"time": [1, 2]}, "chp.window, or change their length with chp.resample"),
        (
            {"generators": {"col": None}},
            "generator 'col': cannot be removed, as the case has no such generator (did you mean 'coal'?)",
        ),
        ({"generators": {"gas": {"power_max": None}}}, "power_max of generator 'gas': is required (MW)"),
        ({"generators": {"gas": {"ramp": None}}}, "ramp of generator 'gas': not a field"),
        ({"generators": {"gas": {"power_min": 300}}}, "300 MW is above power_max, 250 MW"),
        (
            {"fuels": {"gass": {"co2": 1}}},
            "is missing (currency/MWh fuel), and a new fuel needs it (did you mean 'gas'?)",
        ),
        ({"fuels": None}, "fuel 'gas': cannot be removed while it is in the heat_rate of generator 'gas'"),
        (
            {"zones": {"heating": None}},
            "zone 'heating': cannot be removed while it is in the link_to of link 'boiler'",
        ),
        (
            {"links": {"boiler": None}},
            "link 'boiler': cannot be removed while it is in the port_link of port 'pumps'",
        ),
        (
            {"orders": {"extra": None}},
            "order 'extra': cannot be removed while it is in the tranche_order of tranche '4'",
        ),
        ({"reserve": None}, "no such requirement; it has 'spinning', 'footroom'"),
        ({"demand": 5}, "demand: must be given by zone"),
        ({"step_hours": 2}, "but step_hours is 2 h"),
        ({"tranches": {1: {"price": "high"}}}, "tranche_price of tranche 1: must be a number (currency/MWh)"),
        ({"tranches": {1: {"time": "2024-01-16"}}}, "tranche_time of tranche 1: unknown step"),
        (
            {"tranches": [{"side": "buy", "zone": "cape", "quantity": 1, "price": 1}]},
            "tranche_time of tranche 5: is missing",
        ),
    ],
)
def test_a_refusal_names_its_one_cause(parts, expected):
    (problem,) = problems(EXAMPLE, **parts)
    assert expected in problem


def test_all_problems_come_at_once():
    messages = problems(ONE_ZONE, generators={"wind": None, "sun": {}}, price_cap=-1, storge={}, time=[1])
    subjects = ["time", "'storge' is", "generator 'wind'", "power_max of generator 'sun'", "price_cap"]
    assert [problem[: len(subject)] for problem, subject in zip(messages, subjects, strict=True)] == subjects
