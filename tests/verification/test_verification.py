import ast
from pathlib import Path

import numpy as np
import pytest

import chp
from chp import verification
from tests import known
from tests.synthetic import random_market


@pytest.fixture(scope="module")
def solved():
    case = random_market(np.random.default_rng(0), units=6)
    return case, chp.price(case), chp.commit(case)


def failed(case, result):
    return {check.name for check in chp.verify(case, result).checks if not check.passed}


def changed(result, name, by):
    result = result.copy(deep=True)
    if name in result.attrs:
        result.attrs[name] += by
    else:
        result[name].values.flat[1] += by
    return result


def test_real_results_pass_after_a_round_trip(solved, tmp_path):
    case, *results = solved
    for result in results:
        chp.write(result, tmp_path / "result.nc")
        assert not failed(case, chp.read(tmp_path / "result.nc"))


@pytest.mark.parametrize(
    ("name", "by", "check"),
    [
        ("energy_price", 0.5, "lower bound"),
        ("energy_price", np.nan, "numbers"),
        ("reserve_price", 0.5, "prices"),
        ("lower_bound", 0.1, "lower bound"),
        ("upper_bound", -0.1, "upper bound"),
        ("power", 0.01, "convexified schedule"),
        ("plan_weight", 0.01, "convexified schedule"),
    ],
)
def test_changed_prices_fail(solved, name, by, check):
    assert check in failed(solved[0], changed(solved[1], name, by))


@pytest.mark.parametrize(
    "name",
    [
        "power",
        "storage_level",
        "storage_charge",
        "link_flow",
        "line_flow",
        "region_position",
        "bid_accepted",
        "shed",
        "cost",
    ],
)
def test_changed_schedules_fail(solved, name):
    assert failed(solved[0], changed(solved[2], name, 0.01)) & {"schedule", "cost"}


def test_a_changed_bound_or_reserve_of_a_schedule_fails(solved):
    case, _, schedule = solved
    assert "bound" in failed(case, changed(schedule, "lower_bound", 1e4))
    assert "bound" in failed(case, changed(schedule, "lower_bound", -1e4))
    assert "schedule" in failed(case, schedule.assign(reserve_held=0 * schedule.reserve_held))


def test_a_loop_flow_breaks_the_voltage_law():
    case = known.triangle()
    schedule = chp.commit(case)
    schedule.line_flow[:, 0] += [1, 1, -1]
    assert "Kirchhoff" in str(chp.verify(case, schedule))


def test_an_early_stop_verifies_but_not_if_it_claims_optimal():
    case = chp.window(chp.read("belgium"), hours=12)
    early = chp.price(case, iteration_limit=2)
    assert not failed(case, early)
    assert failed(case, early.assign_attrs(status="optimal")) == {"status"}


def test_a_result_of_another_case_is_refused():
    prices = chp.price(chp.read("example2"))
    with pytest.raises(chp.InputError, match="belongs to another case"):
        chp.verify(known.with_demand("example2", 66), prices)


def test_the_row_check_imports_nothing_of_the_model():
    trees = [
        ast.parse(path.read_text())
        for path in Path(verification.__file__).parent.joinpath("rows").glob("*.py")
    ]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    from_chp = {
        name for name in imported if name.startswith("chp") and not name.startswith("chp.verification")
    }
    assert from_chp == {"chp.case.parents", "chp.case.schema", "chp.errors"}


@pytest.mark.parametrize("rule", ["fixed-commitment", "relaxed"])
def test_other_rules_fail_with_outputs_moved_between_units(rule):
    case = chp.read("example2")
    prices = chp.price(case, rule)
    prices.power[:, 0] += [1000, -1000, 0]
    assert failed(case, prices)


def test_a_comparison_fails_with_uplift_moved_between_participants():
    case = chp.read("example2")
    compared = chp.compare(case, rules=["convex-hull"])
    compared.uplift[0, :2] += [10, -10]
    assert failed(case, compared) == {"convex-hull settlement"}
