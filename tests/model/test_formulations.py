from dataclasses import replace
from itertools import product

import linopy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp import formulations as f
from chp.model.algebra import over, strict
from chp.model.commitment_program import CommitmentProgram
from chp.model.formulation import PIECES
from chp.model.formulation.sums import window_sum
from chp.model.market import Market
from chp.model.matrices import program_of
from chp.oracle.fleet import Oracle
from chp.oracle.milp import unit_programs
from chp.solver.highs import LiveModel
from tests import known
from tests.effort import THOROUGH, only_if_thorough, seeds
from tests.synthetic import fleet_case, random_market, random_prices, without_stuck_units

COMBINATIONS = [
    f.Formulation(*pieces)
    for pieces in product(*PIECES.values())
    if pieces[0].has_switches or not any(piece.needs_switches for piece in pieces)
]


def fleet(seed, count=40, steps=6):
    rng = np.random.default_rng(seed)
    market = Market(without_stuck_units(fleet_case(rng, count, steps)))
    return market, random_prices(rng, market)


def profits(oracle, prices):
    return oracle.terms.profit(oracle.respond(prices), oracle.market.worth(prices))


# Every fifth combination is enough to try each piece.
TRIED = list(enumerate([f.ExtendedHull(), *COMBINATIONS[:: 1 if THOROUGH else 5]]))


def test_each_piece_is_tried():
    used = {type(getattr(formulation, slot)) for _, formulation in TRIED[1:] for slot in PIECES}
    assert used == {type(piece) for pieces in PIECES.values() for piece in pieces}


@pytest.mark.parametrize(("seed", "formulation"), TRIED, ids=str)
def test_every_combination_has_the_same_integer_optimum(seed, formulation):
    market, prices = fleet(seed)
    assert_allclose(
        profits(Oracle(market, "milp", formulation), prices), profits(Oracle(market), prices), atol=1e-6
    )


def relaxed_profits(market, prices, formulation):
    programs = unit_programs(market, np.arange(len(market.unit_at)), formulation)
    worth, by_unit = market.worth(prices), []
    for unit in programs:
        program, revenue = unit.problem.program, unit.problem.terms @ worth
        x = LiveModel(replace(program.relaxed(), cost=program.cost - revenue)).solve().x
        by_unit.append(
            (unit.quantity(x) * market.fleet_terms.worth(worth)[market.unit_at[unit.which]]).sum()
            - unit.cost(x).sum()
        )
    return np.array(by_unit)


@only_if_thorough
def test_relaxations_are_ordered_as_theory_says():
    market, prices = fleet(0, count=250, steps=8)
    oracle = Oracle(market)
    exact, default = profits(oracle, prices)[oracle.twin], relaxed_profits(market, prices, f.Formulation())

    def changed(**piece):
        return relaxed_profits(market, prices, f.Formulation(**piece))

    loosest = {
        "capacity": f.SimpleCapacity(),
        "minimum_times": f.Aggregated(),
        "ramps": f.BigM(),
        "start_cost": f.Stairwise(),
    }
    for chain in (
        [changed(capacity=f.SimpleCapacity()), default],
        [changed(minimum_times=f.Aggregated()), default],
        [changed(start_cost=f.Stairwise()), default],
        [changed(ramps=f.BigM()), default, changed(ramps=f.MultiPeriod()), exact],
        [changed(ramps=f.AboveMinimum()), default],
        [changed(status=f.OneBin(), **loosest), changed(**loosest)],
    ):
        assert np.diff(chain, axis=0).max() < 1e-6
        assert (np.diff(chain, axis=0).min(axis=1) < -1e-3).all()
    assert (changed(start_cost=f.Path()) <= default + 1e-6).all()
    assert_allclose(relaxed_profits(market, prices, f.ExtendedHull()), exact, atol=1e-6)


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_relaxation_hull_and_cost_are_ordered_and_the_extended_lp_is_the_hull(seed):
    case = random_market(np.random.default_rng(seed), units=7, steps=5).drop_dims("fuel")
    hull = chp.price(case).lower_bound
    assert chp.price(case, "relaxed").cost <= hull + 1e-6 <= chp.commit(case).cost + 2e-6
    assert chp.price(case, "relaxed", formulation=f.ExtendedHull()).cost == approx(hull, rel=1e-7)


def test_the_public_linopy_models_solve_directly():
    model = chp.commitment_model(known.chen())
    model.solve("highs", output_flag=False)
    assert model.objective.value == approx(7340)
    assert model.variables["commitment"].solution.sel(generator="B").values.tolist() == [1, 1, 1]
    master = chp.master_model(chp.read("example1"))
    master.solve("highs", output_flag=False)
    assert_allclose(master.variables["energy_price"].solution[0], [10, 20, 30])


def test_building_leaves_the_callers_linopy_options_alone():
    with linopy.options:
        linopy.options(semantics="legacy")
        chp.commitment_model(known.chen())
        assert linopy.options["semantics"] == "legacy"


def test_rows_that_cannot_bind_are_skipped():
    rows = CommitmentProgram(
        Market(chp.read("example2").assign(ramp_up=("generator", [500.0] * 3)))
    ).program.rows
    assert "capacity" in rows
    assert "ramp_up" not in rows


def test_combinations_that_cannot_work_are_refused():
    with pytest.raises(
        chp.InputError, match=r"capacity=TightCapacity\(\) is written in start-up.*SimpleCapacity"
    ):
        f.Formulation(status=f.OneBin())
    with pytest.raises(chp.InputError, match="ramps must be a Ramps"):
        f.Formulation(ramps=f.Path())
    dented = chp.make_case(demand=1, generators={"d": {"power_max": 2, "curve": [(0, 0), (1, 9), (2, 10)]}})
    with pytest.raises(chp.InputError, match="needs convex cost curves, and that of 'd'"):
        chp.commitment_model(dented, f.ExtendedHull())
    with pytest.raises(chp.InputError, match="its limit is"):
        chp.commitment_model(chp.read("belgium"), f.ExtendedHull())


@pytest.mark.parametrize("formulation", [f.Formulation(), COMBINATIONS[0]], ids=str)
def test_a_sparse_model_gets_the_same_rows(formulation):
    market, _ = fleet(1, count=12, steps=4)

    def program(sparse):
        with strict():
            linopy.options(warn_on_densify=False)
            model = linopy.Model(sparse=sparse)
            formulation.build(model, market.units, market.unit_names, market.time)
            return program_of(model)

    dense, sparse = program(False), program(True)
    assert dense.rows.keys() == sparse.rows.keys()
    for name, rows in dense.rows.items():
        left, right = rows[rows >= 0], sparse.rows[name][rows >= 0]
        assert_allclose(dense.matrix[left].toarray(), sparse.matrix[right].toarray(), atol=1e-12)
        assert_allclose(dense.row_upper[left], sparse.row_upper[right])


def test_a_window_differs_by_unit_and_ends_with_the_horizon():
    names, time = pd.Index(["a", "b"], name="generator"), pd.RangeIndex(3, name="time")
    with strict():
        startup = linopy.Model().add_variables(coords=[names, time])
        behind, ahead = (
            window_sum(startup, 0, over([0, 1], names)),
            window_sum(startup, over([-9, -1], names), -1),
        )

    def labels(window):
        return [[sorted(cell[cell >= 0]) for cell in unit] for unit in window.vars.values]

    assert labels(behind) == [[[0], [1], [2]], [[3], [3, 4], [4, 5]]]
    assert labels(ahead) == [[[1, 2], [2], []], [[4], [5], []]]
