import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from chp.solver.budget import Budget
from chp.solver.highs import LiveModel
from chp.solver.lazy import LazyModel
from chp.solver.program import Program
from chp.solver.reduced import ReducedModel


def random_program(rng, *, whole, most=5.0):
    matrix, ends = sp.csr_array(rng.normal(size=(60, 5))), np.full(5, most)
    return Program(
        rng.normal(size=5),
        -ends,
        ends,
        np.full(5, whole),
        matrix,
        np.full(60, -np.inf),
        rng.uniform(3, 30, 60),
    )


@pytest.mark.parametrize("solver_of", [LiveModel, ReducedModel])
@pytest.mark.parametrize(("whole", "most"), [(False, 5.0), (True, 5.0), (False, np.inf)])
def test_lazy_rows_change_no_optimum(solver_of, whole, most):
    for seed in range(5):
        program = random_program(np.random.default_rng(seed), whole=whole, most=most)
        left_out = set(range(60))
        lazy, plain = LazyModel(program, left_out, solver_of), LiveModel(program)
        for solver in (lazy, plain):
            solver.set_bounds(np.array([0]), 1, 1)
        solution = lazy.solve()
        assert solution.objective == approx(plain.solve().objective)
        assert program.violation(solution.x) < 1e-7
        if most < np.inf:
            assert 0 < len(left_out) < 60
        else:
            assert not left_out
        if not whole:
            assert program.with_bounds(np.array([0]), 1, 1).dual_bound(solution.row_dual) == approx(
                solution.objective
            )


def test_a_second_objective_keeps_the_lazy_rows():
    program = random_program(np.random.default_rng(0), whole=False)
    second, flat = program.cost, Program(**vars(program) | {"cost": np.zeros(5)})
    lazy = LazyModel(flat, set(range(60)), LiveModel)
    assert second @ lazy.among_optima(lazy.solve(), second, Budget()).x == approx(
        LiveModel(program).solve().objective
    )
