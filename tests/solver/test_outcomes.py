"""A failed run proves nothing, and options are obeyed or refused."""

import os

import highspy
import numpy as np
import pytest
from pytest import approx

import chp
from chp.model.matrices import program_of
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel
from tests import known


def plain(**options):
    return chp.commit(known.chen(), gap=0, solver="highs", solver_options=options)


@pytest.mark.parametrize("rule", ["convex-hull", "relaxed", "fixed-commitment", "primal-dual", "commit"])
def test_a_run_that_fails_gives_no_result(monkeypatch, rule):
    run = highspy.Highs.run

    def failing(self):
        run(self)
        return highspy.HighsStatus.kError

    monkeypatch.setattr(highspy.Highs, "run", failing)
    with pytest.raises(chp.SolverError):
        if rule == "commit":
            plain()
        else:
            chp.price(known.chen(), rule)


def test_a_milp_without_time_has_no_bound():
    solution = LiveModel(program_of(chp.commitment_model(known.chen()))).solve(Budget(0))
    assert (solution.status, solution.found, solution.bound) == ("time_limit", False, -np.inf)


def test_options_are_obeyed(capfd):
    assert (
        plain().cost
        == plain(threads=os.cpu_count() + 1).cost
        == plain(mip_max_nodes=1e6).cost
        == approx(7340)
    )
    assert "HiGHS" not in capfd.readouterr().out
    assert plain(output_flag=True).status == "optimal"
    assert "HiGHS" in capfd.readouterr().out
    assert plain(time_limit=0).status == "time_limit"


def test_options_that_are_money_are_in_the_cases_currency():
    cheap = known.chen().assign(marginal_cost=lambda case: case.marginal_cost / 100)
    optimum = chp.commit(cheap, gap=0).cost
    above, below = (
        chp.commit(cheap, solver="highs", gap=0, solver_options={"objective_bound": optimum + by})
        for by in (1, -1)
    )
    assert (above.status, above.cost) == ("optimal", approx(optimum))
    assert (below.status, below.lower_bound) == ("stalled", approx(optimum - 1))


@pytest.mark.parametrize(
    "option",
    [{"mip_relgap": 0}, {"presolve": 3}, {"mip_rel_gap": -1}, {"threads": None}, {"solve_relaxation": True}],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(chp.InputError, match=next(iter(option))):
        plain(**option)


def test_a_bad_option_of_another_solver_is_named():
    pytest.importorskip("pyscipopt")
    with pytest.raises(chp.InputError, match="no/such"):
        chp.commit(known.chen(), solver="scip", solver_options={"no/such": 1})


def test_options_need_a_solver():
    with pytest.raises(chp.InputError, match="solver_options"):
        chp.commit(known.chen(), solver_options={"threads": 1})
