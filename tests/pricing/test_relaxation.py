"""Sifting gives the optimum of the whole LP, with multipliers that prove it."""

from unittest import mock

import numpy as np
import pytest
from pytest import approx

import chp
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.pricing import relaxation
from tests.effort import seeds
from tests.synthetic import random_market


@pytest.mark.parametrize("seed", seeds(1, 30))
def test_sifting_solves_the_whole_lp(seed, monkeypatch):
    """With odd seeds, each LP starts from the last one's basis."""
    monkeypatch.setattr(relaxation, "_COLUMNS_AT_ONCE", 150)
    monkeypatch.setattr(relaxation, "_LITTLE_GROWTH", np.inf if seed % 2 else 1)
    case = random_market(np.random.default_rng(seed), units=12, steps=6, odd=True)
    case = chp.edit(case, lines=dict.fromkeys(case.line.values))  # a grid's LP is never sifted
    model = CommitmentProgram(Market(case))
    sifting = relaxation._Sifting(model, Request())
    sifted, whole = sifting.solve(), model.solver(program := model.program.relaxed()).solve()
    assert len(sifting.problems) > 1 and not sifting.is_free.all()
    assert program.violation(sifted.x) < 1e-7
    assert program.cost @ sifted.x + program.offset == approx(whole.objective, rel=1e-9)
    assert model.dual_bound(sifted) == approx(model.currency(whole.objective), rel=1e-8)


def test_the_relaxed_rule_has_the_same_cost_either_way(monkeypatch):
    case = chp.window(chp.read("belgium"), hours=6)
    whole = chp.price(case, "relaxed")
    monkeypatch.setattr(relaxation, "_LEAST_TO_SIFT", 1)
    with mock.patch.object(relaxation, "_Sifting", wraps=relaxation._Sifting) as sifting:
        sifted = chp.price(case, "relaxed")
    assert sifting.called
    assert sifted.cost == approx(whole.cost, rel=1e-9)
    assert chp.verify(case, sifted)
