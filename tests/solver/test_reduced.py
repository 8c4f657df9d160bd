import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from chp.solver.highs import LiveModel
from chp.solver.program import Program
from chp.solver.reduced import Reduced


@pytest.mark.parametrize("share_fixed", [0, 0.5, 0.9, 1])
@pytest.mark.parametrize("tightened", [False, True])
def test_an_lp_without_its_fixed_columns_has_the_same_solution(share_fixed, tightened):
    rng, statuses = np.random.default_rng(0), set()
    for _ in range(30):
        matrix = sp.csr_array(rng.normal(size=(8, 12)) * (rng.random((8, 12)) < 0.25))
        point, room = rng.normal(size=12), 1.0 * (rng.random(12) >= share_fixed)
        side = matrix @ point + rng.choice([0.5, -9], 8, p=[0.95, 0.05])
        integer = np.zeros(12, bool)
        lp = Program(rng.normal(size=12), point - room, point + room, integer, matrix, side - 1, side, 3.0)
        lp = lp.with_rows(matrix[:2], matrix[:2] @ point, matrix[:2] @ point)
        reduced = Reduced(lp, tightened=tightened)
        whole, solution = LiveModel(lp).solve(), LiveModel(reduced.program).solve()
        statuses.add(solution.status)
        assert solution.status == whole.status
        if solution.found:
            solution = reduced.in_whole(solution)
            assert lp.violation(solution.x) < 1e-9
            assert [solution.objective, lp.cost @ solution.x + 3, lp.dual_bound(solution.row_dual)] == approx(
                [whole.objective] * 3
            )
    assert statuses == {"optimal", "infeasible"}
