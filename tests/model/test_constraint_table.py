"""The tables of constraints and terms, against the same rows written in Python, and in every operation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import chp
from chp.case.validate import validate
from tests.effort import THOROUGH, seeds
from tests.synthetic import random_market, with_products

pytestmark = pytest.mark.filterwarnings("ignore::chp.InputWarning")


def terms(constraint, quantity, **coefficients):
    rows = coefficients.items()
    return [
        {"constraint": constraint, "quantity": quantity, "member": name, "coefficient": size}
        for name, size in rows
    ]


def coal_and_gas(quantity="power", **constraint):
    """Two days in steps of 12 hours. Each MWh that moves from coal to gas costs 30."""
    coal = {"power_max": 100, "heat_rate": {"coal": 2}}
    return chp.make_case(
        demand=[60, 80, 50, 90],
        step_hours=12,
        fuels={"coal": {"price": 10}},
        generators={"coal": coal, "gas": {"power_max": 100, "marginal_cost": 50}},
        constraints={"cap": {"sense": "<="} | constraint},
        terms=terms("cap", quantity, coal=1),
    )


@pytest.mark.parametrize(
    ("constraint", "moved", "price"),
    [
        ({"limit": 70}, 360, [0, 30, 0, 30]),
        ({"limit": [70, np.nan, 40, np.nan]}, 120, [0, 0, 30, 0]),
        ({"limit": 140, "quantity": "fuel_use"}, 360, [0, 15, 0, 15]),
        ({"limit": [1500, 1500, 1700, 1700], "per": "day"}, 180, [30, 30, 0, 0]),
        ({"limit": 6000, "per": "total", "quantity": "fuel_use"}, 360, [15] * 4),
        ({"limit": 40, "sense": "="}, 1440, [-30] * 4),
    ],
)
def test_limits_by_step_day_and_total(constraint, moved, price):
    case = coal_and_gas(**constraint)
    prices = chp.price(case)
    assert prices.lower_bound == approx(20 * 3360 + 30 * moved)
    assert prices.constraint_price.values.ravel() == approx(price)
    assert chp.verify(case, prices)


def test_a_penalty_is_paid_once_for_a_day():
    case = coal_and_gas(limit=1500, per="day", penalty=4)
    schedule = chp.commit(case)
    assert schedule.cost == approx(20 * 3360 + 4 * 360)
    assert schedule.constraint_violation.values.ravel() == approx([180, 0, 180, 0])
    assert chp.verify(case, schedule)
    hidden = schedule.assign(constraint_violation=0 * schedule.constraint_violation)
    assert "constraint 'cap'" in str(chp.verify(case, hidden))
    assert chp.price_days(case).constraint_price.values.ravel() == approx([4] * 4)


def test_windows_and_rolling_days():
    daily, total = coal_and_gas(limit=1500, per="day"), coal_and_gas(limit=3000, per="total")
    assert chp.price_days(daily, look_ahead=12).schedule_cost.values == approx([20 * 1680 + 30 * 180] * 2)
    with pytest.warns(chp.InputWarning, match="keeps its share of the limit"):
        assert chp.window(daily, hours=36).constraint_limit.values.ravel() == approx([1500, 1500, 750])
    for refused, text in (
        (lambda: chp.window(daily, 2), "must begin where a day does"),
        (lambda: chp.window(total, hours=24), "constraint 'cap'.*is total"),
        (lambda: chp.price_days(total), "constraint 'cap'.*total over all days"),
    ):
        with pytest.raises(chp.InputError, match=text):
            refused()
    assert chp.price(chp.resample(total, 6)).lower_bound == approx(20 * 3360 + 30 * 360)


def test_explain_names_the_constraint():
    case = coal_and_gas(limit=1500, per="day")
    assert "the constraint 'cap' binds at a price of 30" in chp.explain(case, chp.price(case), time=2).text


def test_a_hard_constraint_that_cannot_hold_is_named():
    with pytest.raises(chp.InputError, match=r"constraint 'cap'.*cannot hold.*missed by 20"):
        chp.price(coal_and_gas(limit=[0, 120, 0, 0], sense=">="))


def everything(rng):
    """A market with products and with a term on every quantity, and those rows written in Python."""
    case = random_market(rng, steps=3)
    fuel = {"heat_rate": {"oil": None}, "no_load_heat": {"oil": None}}
    hours = float(case.step_hours)
    case = chp.edit(case, generators={"g0": fuel} if "g0" in case.generator else {})
    one, other = case.generator.values[:2]
    size = rng.uniform(0.5, 2, 4)
    table = pd.DataFrame(
        terms("flows", "line_flow", DE=size[0], FD=-1)
        + terms("flows", "link_flow", **{"C>D": 1})
        + terms("inertia", "commitment", **{one: 3, other: size[1]})
        + terms("cycles", "storage_charge", pump=size[2])
        + terms("cycles", "storage_discharge", pump=1, lake=1)
        + terms("wear", "startup", **{one: 40})
        + terms("wear", "power", **{other: size[3], "convex B": 1})
    )
    limits = {
        "flows": {"sense": "<=", "limit": 3, "penalty": 40},
        "inertia": {"sense": ">=", "limit": 3.5, "penalty": 900},
        "cycles": {"sense": "==", "limit": 9, "per": "total", "penalty": 25},
        "wear": {"sense": "<=", "limit": 50, "per": "day", "penalty": 60},
    }

    def of(variable, dim, **weights):
        return (
            xr.DataArray(list(weights.values()), {dim: list(weights)}) * variable.sel({dim: list(weights)})
        ).sum(dim)

    rules = {
        "flows": lambda m: (
            of(m.lines.flow, "line", DE=size[0], FD=-1) + of(m.links.flow, "link", **{"C>D": 1}) <= 3
        ),
        "inertia": lambda m: of(m.generators.commitment, "generator", **{one: 3, other: size[1]}) >= 3.5,
        "cycles": lambda m: (
            hours * (of(m.storage.charge, "storage", pump=size[2]).sum() + m.storage.discharge.sum()) == 9
        ),
        "wear": lambda m: (
            of(m.generators.startup, "generator", **{one: 40}).sum()
            + hours * of(m.generators.power, "generator", **{other: size[3], "convex B": 1}).sum()
            <= 50
        ),
    }
    in_python = [chp.PricedConstraint(name, rule, limits[name]["penalty"]) for name, rule in rules.items()]
    case = with_products(rng, case)
    return chp.edit(case, constraints=limits, terms=table), case, in_python


@pytest.mark.parametrize("seed", seeds(1, 25))
def test_the_constraint_tables_equal_the_same_rows_in_python(seed):
    case, without, in_python = everything(np.random.default_rng(seed))
    prices = chp.price(case)
    assert prices.lower_bound == approx(chp.price(without, extensions=in_python).lower_bound, rel=1e-7)
    assert prices.constraint_price.any() and chp.verify(case, prices)


def test_every_operation_and_file_format(tmp_path):
    case = everything(np.random.default_rng(1))[0]
    case = chp.edit(case, zones={"A": {"longitude": 4.4, "latitude": 50.8}})
    case = chp.edit(case, terms=terms("flows", "power", wind=[0.1, 0, 0.2]))
    assert case.attrs["chp_format"] == 3
    for name in ("case.nc", "tables/", "case.xlsx"):
        chp.write(case, f"{tmp_path}/{name}")
        xr.testing.assert_equal(chp.read(tmp_path / name), case)
    rules = "all" if THOROUGH else ["convex-hull", "average-incremental-cost", "economic-dispatch"]
    comparison = chp.compare(case, rules=rules)
    assert chp.verify(case, comparison)
    assert set(comparison.participant.values[comparison.kind == "constraint"]) == set(case.constraint.values)
    for name in ("result.nc", "result/"):
        chp.write(comparison, f"{tmp_path}/{name}")
    chp.report(chp.read(tmp_path / "result.nc"), tmp_path / "report.html")
    assert "inertia" in (tmp_path / "report.html").read_text()
    price = comparison.energy_price.sel(rule="convex-hull", zone="D", time=2)
    ranges = chp.price_ranges(case, "D", 2)
    assert ranges.lowest_price.item() - 1e-6 <= price <= ranges.highest_price.item() + 1e-6


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"constraints": {"cap": {"sense": "<"}}}, "constraint_sense.*'<' is not one of <=, >=, =="),
        ({"constraints": {"cap": {"per": "week"}}}, "constraint_per.*'week' is not one of step"),
        ({"constraints": {"cap": {"limit": None}}}, "constraint_limit.*is missing"),
        ({"constraints": {"cap": {"per": "day", "limit": [1, 2, 3, 3]}}}, "time 2.*changes within its day"),
        ({"constraints": {"cap": None}}, "cannot be removed while it is in the term_constraint"),
        ({"terms": terms("cpa", "power", gas=1)}, "term 2.*unknown constraint 'cpa'.*'cap'"),
        ({"terms": terms("cap", "output", gas=1)}, "term_quantity.*'output' is not one of power"),
        ({"terms": terms("cap", "line_flow", gas=1)}, "term_member.*unknown line 'gas'"),
        ({"terms": terms("cap", "fuel_use", gas=1)}, "'gas' has no heat_rate"),
        ({"generators": {"coal": None}}, "unknown generator 'coal'"),
    ],
)
def test_bad_tables_are_named(parts, message):
    with pytest.raises(chp.InputError, match=message):
        chp.edit(coal_and_gas(limit=70), **parts)


def test_a_users_names_that_clash_with_the_schema_get_a_prefix():
    case = chp.make_case(demand=[30], generators={"A": {"power_max": 100}})
    case = case.assign(x_note=("term", [1.0, 2.0])).assign_coords(longitude=("generator", [4.4]))
    with pytest.warns(chp.InputWarning, match="renamed x_"):
        opened = validate(case)
    assert opened.x_note.dims == ("x_term",) and opened.x_longitude.item() == 4.4
    assert opened.attrs["chp_format"] == 1


def test_a_summary_gives_the_prices_of_a_constraint_also_in_a_part_of_a_result():
    prices = chp.price(coal_and_gas(limit=70))
    for part in (prices, prices.sel(constraint="cap")):
        assert "cap 0.00 30.00 2" in " ".join(str(chp.summary(part)).split())
    assert "cap 30.00 30.00 1" in " ".join(str(chp.summary(prices.isel(time=[1]))).split())
