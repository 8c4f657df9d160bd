import csv

import numpy as np
import pytest
import rts_network
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.formulations import BigM, ExtendedHull, SimpleCapacity
from tests import known
from tests.effort import THOROUGH


def energy(result):
    assert result.status == "optimal"
    return result.energy_price.values.ravel()


def swept(name, demands):
    """Each demand in a zone of its own, so that one solve gives the whole sweep."""
    table = (
        chp.read(name)
        .drop_dims(["zone", "time"])[["power_max", "power_min", "marginal_cost", "startup_cost"]]
        .to_dataframe()
    )
    units = {f"{g} {d}": row | {"zone": d} for d in demands for g, row in table.to_dict("index").items()}
    return chp.make_case(demand={d: d for d in demands}, generators=units)


def test_table_1_1_has_marginal_prices_and_no_uplift():
    case = swept("example1", [1, 49, 51, 89, 91, 99])
    prices = chp.price(case)
    assert_allclose(energy(prices), [10, 10, 20, 20, 30, 30])
    assert_allclose(chp.settle(case, chp.commit(case), prices).uplift, 0, atol=1e-9)


def test_table_1_2_swept():
    assert_allclose(
        energy(chp.price(swept("example2", [1, 49, 51, 65, 89, 91, 99]))), [10, 10, 22.5, 22.5, 22.5, 30, 30]
    )


# The case, its cost, hull value, hull prices, uplifts, and fixed-commitment prices.
ANSWERS = {
    "table 1.2": (lambda: chp.read("example2"), 950, 837.5, [22.5], {"U1": 62.5, "U2": 50, "U3": 0}, [10]),
    "example 6": (lambda: chp.read("example6"), None, 328.125, [3, 6.3125], {}, None),
    "Hua-Baldick 1": (known.hua_baldick_1, 1850, 420, [12], {"A": 1430, "B": 0}, [50]),
    "Hua-Baldick 2": (known.hua_baldick_2, 20960, 20792, [60, 60, 65.6], {"A": 168, "B": 0}, None),
    "Chen": (known.chen, 7340, 6975, [10, 10, 276], {"A": 0, "B": 365}, [10, 10, 90]),
    "Scarf 10": (lambda: known.with_demand("scarf", 10), 65, 440 / 7, [44 / 7], {}, None),
    "Scarf 61": (lambda: chp.read("scarf"), 388, 388 - 3.875, [101 / 16], {}, None),
    "Gribik 150": (lambda: known.gribik(150), 12000, 11250, [95], {"A": 750, "B": 0}, None),
    "Gribik 190": (lambda: known.gribik(190), 15850, 15050, [95], {"A": 300, "B": 500}, None),
    "Madani": (known.madani, -2570, -2600, [40], {"low": 30, "high": 0, "block": 0, "dear": 0}, None),
    "negative prices": (known.negative_prices, 12800, 7900, None, {}, None),
    "triangle": (known.triangle, None, None, [50, 70, 90], {}, [50, 70, 90]),
    "flow-based": (known.flow_based, 19000, 19000, [40, 70, 60], {}, [40, 70, 60]),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_published_answer(name):
    make, cost, hull, price, uplift, fixed = ANSWERS[name]
    case = make()
    prices, schedule = chp.price(case), chp.commit(case, gap=0)
    settlement = chp.settle(case, schedule, prices)
    assert (prices.status, schedule.status) == ("optimal", "optimal")
    assert cost is None or schedule.cost == approx(cost)
    assert hull is None or (prices.lower_bound, prices.upper_bound) == approx((hull, hull), rel=1e-9)
    assert price is None or energy(prices) == approx(price, rel=1e-9)
    assert settlement.uplift.sel(participant=list(uplift)).values == approx(list(uplift.values()), abs=1e-6)
    assert float(settlement.total_uplift) == approx(schedule.cost - prices.lower_bound, abs=1e-6)
    assert fixed is None or energy(chp.price(case, "fixed-commitment")) == approx(fixed)


def test_fixed_commitment_uplift_of_hua_baldick_1():
    compared = chp.compare(known.hua_baldick_1())
    assert_allclose(compared.uplift.sel(rule="fixed-commitment", participant=["A", "B"]), [100, 1900])
    assert compared.energy_price.sel(rule="primal-dual").item() == approx(52.857, abs=1e-3)
    assert compared.energy_price.sel(rule="economic-dispatch").item() == approx(10)


def test_primal_dual_price_of_scarf():
    prices = chp.price(chp.read("scarf"), "primal-dual")
    assert energy(prices) == approx([6.365], abs=2e-3)


def test_a_loose_relaxation_misses_hua_baldick_2_and_the_extended_hull_does_not():
    case = known.hua_baldick_2()
    loose = chp.Formulation(capacity=SimpleCapacity(), ramps=BigM())
    assert chp.price(case, "relaxed", formulation=loose).cost < 20792 - 1
    assert energy(chp.price(case, "relaxed", formulation=ExtendedHull())) == approx([60, 60, 65.6])


@pytest.mark.parametrize(
    "middle", [(20, 22.5, 20), (22.5, 20, 20), (20, 20, 22.5), (20.25, 20.25, 22), (62.5 / 3,) * 3]
)
def test_table_1_3_has_one_value_at_all_five_price_vectors(middle):
    vector = [10, 10, *middle, 10]
    prices = chp.price(chp.read("example5"), start=vector, iteration_limit=1)
    assert prices.lower_bound == approx(4175)
    assert_allclose(prices.energy_price[0], vector)


@pytest.mark.parametrize(
    ("make", "time", "low", "high"),
    [
        (lambda: chp.read("example5"), None, [10, 10, 20, 20, 20, 10], [10, 10, 22.5, 22.5, 22.5, 10]),
        (known.negative_prices, 4, [-130], [-30]),
        (lambda: known.with_demand("scarf", 35), None, [44 / 7], [101 / 16]),
    ],
)
def test_ranges(make, time, low, high):
    ranges = chp.price_ranges(make(), time=time)
    assert_allclose([ranges.lowest_price[0], ranges.highest_price[0]], [low, high], rtol=1e-9)


def test_example_7_kelley_from_7():
    prices = chp.price(chp.read("example7"), method=chp.methods.Kelley(dualise_convex=False), start=7)
    assert energy(prices) == approx([22.5])
    assert prices.log_move[1] == approx(40 - 7)


def test_intuitive_patch():
    case = known.flow_based()
    prices, schedule = chp.price(case, intuitive=True), chp.commit(case, intuitive=True)
    assert energy(prices) == approx([40, 70, 70])
    assert prices.net_position.values.ravel() == approx([250, 150, -400])
    assert (prices.lower_bound, schedule.cost) == approx((20500, 20500))
    assert prices.patched.item()
    assert chp.verify(case, prices)
    assert float(chp.settle(case, schedule, prices).total_uplift) == approx(0, abs=1e-6)
    with pytest.raises(chp.InputError, match="different flow-based rows"):
        chp.settle(case, chp.commit(case), prices)


def test_congestion_prices_of_the_networks():
    assert chp.price(known.flow_based()).branch_congestion_price.item() == approx(40)
    case = known.triangle()
    hull, linear = chp.price(case), chp.price(case, "relaxed")
    xr.testing.assert_allclose(hull.line_congestion_price, linear.line_congestion_price, atol=1e-7)
    assert_allclose(hull.line_congestion_price[:, 0], [0, 0, 60], atol=1e-7)


def test_pglib_hull_values(data):
    with (data / "pglib-uc" / "hull_values.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 12
    for row in rows if THOROUGH else rows[::4]:  # one of each family
        prices = chp.price(chp.read(data / "pglib-uc" / f"{row['case']}.json"))
        assert prices.status == "optimal"
        assert np.array([prices.lower_bound, prices.upper_bound]) == approx(
            float(row["hull_value"]), rel=1e-7
        )


@pytest.mark.parametrize(("day", "value"), [("2020-01-27", 511165.87568), ("2020-07-06", 2060994.6026)])
def test_first_day_of_rts_equals_an_exact_hull_lp(data, day, value):
    case = chp.window(chp.read(data / "pglib-uc" / "rts_gmlc" / f"{day}.json"), hours=24)
    assert chp.price(case).lower_bound == approx(value, rel=1e-7)


@pytest.mark.parametrize(("day", "value"), [("2020-01-27", 1331114.5507), ("2020-07-06", 3723404.0669)])
def test_nodal_rts(data, day, value):
    case = rts_network.add_network(
        chp.read(data / "pglib-uc" / "rts_gmlc" / f"{day}.json"), data / "rts-gmlc" / "SourceData"
    )
    prices = chp.price(case)
    assert (prices.status, prices.lower_bound) == ("optimal", approx(value, rel=1e-7))
