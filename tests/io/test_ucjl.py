import gzip
import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.case import limits
from chp.io.ucjl import generators
from tests.effort import seeds
from tests.ucjl_files import instance

GAS = ("Generators", "gas")


@pytest.fixture
def read(tmp_path):
    def with_changes(*changes):
        """Each change is a path of keys and then a value."""
        data = instance()
        for *keys, last, value in changes:
            node = data
            for key in keys:
                node = node.setdefault(key, {})
            node[last] = value
        (tmp_path / "grid.json").write_text(json.dumps(data))
        return chp.read(tmp_path / "grid.json")

    return with_changes


def cost(case):
    return chp.commit(case, gap=0).cost


def test_plain_and_gzipped_files_are_the_same_secure_market(read, tmp_path):
    (tmp_path / "grid.json.gz").write_bytes(gzip.compress(json.dumps(instance()).encode()))
    xr.testing.assert_identical(case := read(), chp.read(tmp_path / "grid.json.gz"))
    assert_allclose(chp.price(case).energy_price, [[10, 10], [60, 10]])
    assert cost(case) == approx(40 * 10 + 60 * 50 + 1000 + 30 * 10)


STORE = {"Bus": "east", "Maximum level (MWh)": 15, "Initial level (MWh)": 15, "Discharge efficiency": 0.8}
STORE |= {f"Maximum {way} rate (MW)": 50 for way in ("charge", "discharge")}
STORE |= {"Charge cost ($/MW)": 0, "Discharge cost ($/MW)": 2}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        # Money is by the step, so half-hours cost the same.
        ([("Parameters", "Time horizon (h)", 1), ("Parameters", "Time step (min)", 30)], 5500),
        ([(*GAS, "Commitment status", [None, True])], 4700 + 20 * 40),
        ([(*GAS, "Commitment status", [False, None])], 700 + 60 * 1000),
        ([("Reserves", "spin", "Amount (MW)", [0, 5])], 4700 + 20 * 40),
        (
            [
                (
                    "Reserves",
                    "spin",
                    {"Type": "spinning", "Amount (MW)": [0, 5], "Shortfall penalty ($/MW)": 7},
                )
            ],
            4735,
        ),
        # The ramp acts on output above minimum at a start too, so 10 MW are shed, and it can stop from there.
        ([(*GAS, "Ramp up limit (MW)", 30)], 4700 + 10 * (1000 - 50)),
        (
            [
                ("Transmission lines", "l2", "Flow limit penalty ($/MW)", 1),
                ("Buses", "east", "Load (MW)", 60),
            ],
            1240,
        ),
        ([("Price-sensitive loads", "p", {"Bus": "west", "Revenue ($/MW)": 12, "Demand (MW)": 5})], 4680),
        ([("Storage units", "s", STORE)], 4700 - 12 * (50 - 2)),
    ],
)
def test_each_part_costs_what_the_format_says(read, changes, expected):
    assert cost(read(*changes)) == approx(expected)


def test_version_2_has_one_reserve_that_all_provide(read):
    old = [("Parameters", {"Time (h)": 2}), ("Reserves", {"Spinning (MW)": [0, 5]})]
    assert cost(read(*old, (*GAS, "Reserve eligibility", None))) == approx(5500)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("Parameters", "Version", "0.5"), "Version: is '0.5'"),
        (("Parameters", "Version", None), 'needs a "Version"'),
        (("Transmission lines", "l1", "Investment cost ($)", 5), "a later version"),
        (("Reserves", "spin", {"Type": "flexiramp", "Amount (MW)": 5}), "'spin': chp has no flexible ramp"),
        (("Contingencies", "c1", "Affected generators", ["gas"]), "'c1': .*not of generators"),
        (("Contingencies", "c1", "Affected lines", ["l1", "l2"]), "only one can be lost"),
        (("Contingencies", "c1", "Affected lines", ["l11"]), "unknown line 'l11'"),
        (("Storage units", "s", STORE | {"Minimum charge rate (MW)": 1}), "Minimum charge rate"),
        (("Interfaces", {"north": {}}), "Interfaces: not a field"),
        ((*GAS, "Bus", "south"), "Bus of generator 'gas'"),
        (("Buses", "east", "Load (MW)", [1, 2, 3]), r"Load \(MW\) of bus 'east': has 3 values for 2 steps"),
        (("Parameters", "Time horizon (h)", 1e9), "whole steps"),
    ],
)
def test_what_a_case_cannot_hold_is_refused_by_name(read, change, words):
    with pytest.raises(chp.InputError, match=f"(?s)grid.json.*{words}"):
        read(change)


def test_a_key_that_the_package_ignores_is_named(read):
    with pytest.warns(chp.InputWarning, match=r"Must run of generator 'gas'.*did you mean 'Must run\?'"):
        assert not read((*GAS, "Must run", True)).must_run.any()


def test_size_limits_hold_before_anything_is_spread_over_time(read, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 1000)
    with pytest.raises(chp.InputError, match="the limit is 1,000"):
        read(("Parameters", "Time horizon (h)", 500))


def test_the_packages_own_examples(data):
    folder = data / "ucjl" / "current-format"
    for number, expected in enumerate([(50, 50), (50, 60), (50, 70, 100), (50, 70, 90)], 1):
        prices = chp.price(chp.read(folder / f"lmp_simple_test_{number}.json.gz"), "fixed-commitment")
        assert_allclose(prices.energy_price[:, 0], expected)
    assert chp.price(chp.read(folder / "aelmp_simple.json.gz")).energy_price.item() == approx(229.7778)
    assert chp.read(folder / "ucjl-0.2.json.gz").sizes["line"] == 20


def solar(maximum, **keys):
    """Changes that add a unit with no minimum beside 10 MW of load, which is otherwise shed at 1,000."""
    unit = {"Bus": "b", "Production cost curve (MW)": [0, maximum], "Production cost curve ($)": [0, 0]}
    unit |= {"Initial status (h)": -5, "Initial power (MW)": 0, "Startup costs ($)": [70]}
    return [
        ("Parameters", "Time horizon (h)", len(maximum)),
        ("Buses", {"b": {"Load (MW)": 10}}),
        ("Generators", {"solar": unit | keys}),
        *((section, {}) for section in ("Transmission lines", "Contingencies")),
    ]


@pytest.mark.parametrize(
    ("maximum", "keys", "expected", "at_night"),
    [
        ([0, 20, 0], {}, 20_070, 0),
        ([20, 0, 20], {"Initial status (h)": 5}, 10_000, 0),
        ([20, 0, 20], {"Initial status (h)": 5, "Reserve eligibility": ["spin"]}, 10_000, 0),
        # One start serves both days only if the unit stays on through the night.
        ([20, 0, 20], {}, 10_070, 1e-9),
    ],
)
def test_a_maximum_of_0_is_no_outage(read, maximum, keys, expected, at_night):
    amount = [5, 0, 0] if "Reserve eligibility" in keys else 0
    case = read(*solar(maximum, **keys), ("Reserves", "spin", "Amount (MW)", amount))
    assert case.power_max.min() == at_night
    assert cost(case) == approx(expected)


def least_cost_at(case, prices):
    """Return the units' least cost net of revenue, if they can sell any amount at these prices."""
    return cost(case.assign(price_taker=True, observed_price=(("zone", "time"), prices)))


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_units_with_a_maximum_of_0_earn_the_same_as_with_a_tiny_one(read, monkeypatch, seed):
    rng, steps = np.random.default_rng(seed), 5

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def unit():
        maximum, on = rng.choice([0, 0, 8, 20], steps), pick(True, False)
        idling = pick(0, 0, 30, -30)
        return {
            "Bus": "b",
            "Production cost curve (MW)": [pick(0, 0, (maximum / 4).tolist()), maximum.tolist()],
            "Production cost curve ($)": [idling, (idling + 10 * maximum).tolist()],
            "Initial status (h)": pick(1, 5) * (1 if on else -1),
            "Initial power (MW)": 4 * on,
            "Startup delays (h)": [1, 3],
            "Startup costs ($)": pick([0, 0], [50, 50], [0, 90]),
            "Minimum uptime (h)": pick(1, 1, 3),
            "Must run?": pick(False, False, False, True, (rng.random(steps) < 0.3).tolist()),
        }

    def in_service(row, steps, step_hours):
        return row | {"power_max": np.maximum(row["power_max"], 1e-9).tolist()}

    units = {f"unit {number}": unit() for number in range(150)}
    for content in units.values():
        if content["Production cost curve (MW)"][0] == 0:
            content[pick("Ramp up limit (MW)", "Startup limit (MW)", "Shutdown limit (MW)")] = pick(5, 99)
        if content["Must run?"] is False:
            content |= {"Minimum downtime (h)": pick(1, 3)}
    changes = [*solar([0] * steps), ("Generators", units)]
    exact = read(*changes)
    monkeypatch.setattr(generators, "with_idle_steps", in_service)
    reference = read(*changes)
    assert 0 < (exact.power_max == 1e-9).any("time").sum() < 130
    for prices in rng.uniform(-40, 60, (3, 1, steps)):
        assert least_cost_at(exact, prices) == approx(least_cost_at(reference, prices), abs=1e-3)
