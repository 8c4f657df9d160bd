import numpy as np
import pytest
import xarray as xr
from pytest import approx

import chp
from tests import known
from tests.effort import seeds
from tests.synthetic import random_market


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_search_finds_the_plain_milps_optimum_with_a_true_bound(seed, monkeypatch, capsys):
    # So that this counts as a large case, and cores are tried beside several proofs.
    monkeypatch.setattr("chp.scheduling.search.SMALL", 3)
    monkeypatch.setattr("chp.scheduling.proof.SMALL", 3)
    monkeypatch.setattr("chp.scheduling.standing._PATIENCE", 3e3)
    case = random_market(np.random.default_rng(seed), units=12, steps=5, odd=seed == 2)
    optimum, searched, rough = (
        chp.commit(case, gap=0, solver="highs"),
        chp.commit(case, gap=0, progress=True),
        chp.commit(case, gap=0.05),
    )
    stages = capsys.readouterr().err

    assert stages.count("proved, ") > 1
    assert (optimum.status, searched.status, rough.status) == ("optimal",) * 3
    assert (searched.cost, searched.lower_bound) == approx((optimum.cost, optimum.cost), rel=1e-7)
    assert rough.lower_bound - 1e-6 <= optimum.cost <= rough.cost + 1e-6
    assert rough.cost - rough.lower_bound <= 0.05 * abs(rough.cost)
    assert chp.verify(case, searched)


def test_layout_and_default_gap_on_belgium():
    case = chp.window(chp.read("belgium"), hours=12)
    schedule = chp.commit(case)
    assert schedule.status == "optimal"
    assert (
        chp.price(case).lower_bound * (1 - 1e-6)
        <= schedule.lower_bound
        <= schedule.cost
        <= schedule.lower_bound * 1.00101
    )
    assert schedule.commitment.dims == schedule.power.dims == ("generator", "time")
    assert chp.verify(case, schedule)


@pytest.mark.parametrize("solver", [None, "highs"])
def test_a_time_limit_of_0_still_gives_a_feasible_schedule(solver):
    case = chp.window(chp.read("belgium"), hours=24)
    schedule = chp.commit(case, time_limit=0, solver=solver)
    assert schedule.status == "time_limit"
    assert schedule.lower_bound < chp.price(case).lower_bound < schedule.cost
    assert chp.verify(case, schedule)


def test_another_solver(capfd):
    pytest.importorskip("pyscipopt")
    schedule = chp.commit(known.chen(), solver="scip", time_limit=600)
    assert (schedule.status, schedule.cost) == ("optimal", approx(7340))
    assert not capfd.readouterr().out
    with pytest.raises(chp.InputError, match="missing solver 'magic'"):
        chp.commit(known.chen(), solver="magic")


def commitment(rows, case):
    return xr.DataArray(rows, {"generator": case.generator, "time": case.time})


def test_a_given_commitment_is_dispatched_and_priced():
    case = known.hua_baldick_2()
    schedule = chp.commit(case, given=commitment([[1, 1, 1], [1, 1, 1]], case))
    assert schedule.power.sel(generator="B").values == approx([60, 100, 100])
    assert (schedule.status, schedule.cost) == ("given", approx(260 * 56 + 1800 + 80 * 60))
    assert chp.price(case, "fixed-commitment", schedule=schedule).energy_price[0, 0] == approx(60)
    without_a = chp.commit(case, given=commitment([[0, 1, 1], [1, 1, 1]], case))
    assert without_a.shed.values.ravel() == approx([10, 0, 0])


def test_a_given_schedule_that_breaks_a_rule_is_refused_by_name():
    case = known.chen().assign(min_up_time=("generator", [0, 2]))
    with pytest.raises(chp.InputError, match="generator 'B', time 2: no feasible schedule"):
        chp.commit(case, given=commitment([[1, 1, 1], [1, 0, 1]], case))
    given = xr.Dataset(
        {
            "commitment": commitment([[1] * 3] * 2, case),
            "power": commitment([[75, 70, 100], [20, 30, 30]], case),
        }
    )
    with pytest.raises(chp.InputError, match=r"generator 'B', time 2: the rise \(MW\) is above ramp_up by 5"):
        chp.commit(case, given=given)
    with pytest.raises(chp.InputError, match="each generator of the case"):
        chp.settle(case, given.isel(generator=[0]), 10)


def test_a_reordered_or_partial_schedule_is_read_by_label():
    case = chp.make_case(
        demand=[50, 50],
        generators={name: known.unit(100, cost, power_min=10) for name, cost in (("a", 10), ("b", 50))},
    )
    schedule = chp.commit(case)
    for changed in (schedule.sortby("generator", ascending=False), schedule[["commitment"]]):
        assert chp.settle(case, changed, 10).schedule_cost == approx(1000)
    with pytest.raises(chp.InputError, match="each time of the case"):
        chp.settle(case, schedule.isel(time=[0]), 10)


@pytest.mark.parametrize("reserve", [None, 30])
def test_a_given_off_holds_for_a_generator_whose_commitment_is_free(reserve):
    case = chp.make_case(
        demand=40,
        reserve=reserve,
        generators={"a": known.unit(100, 10), "b": known.unit(80, 50, power_min=10)},
    )
    schedule = chp.commit(case, given=commitment([[0], [1]], case))
    assert chp.verify(case, schedule)
    assert chp.price(case, "fixed-commitment", schedule=schedule).energy_price.item() == approx(50)


def test_the_search_ends_when_welfare_makes_the_cost_negative():
    case = known.madani()
    # Between 30 / 2600 and 30 / 2570 the gap is met relative to the bound but not to the cost.
    assert chp.commit(case, gap=0.0116, time_limit=600).status == "optimal"
