import pytest
from pytest import approx

import chp
from chp import formulations as f
from tests import known


def test_formulations(tmp_path):
    table = chp.benchmark.formulations(known.chen())
    assert table.cost.values == approx([7340] * 10)
    assert table.relaxation_value.sel(formulation="extended-hull") == approx(6975)
    assert table.below_hull.sel(formulation="one-bin") > table.below_hull.sel(formulation="default")
    assert table.columns.sel(formulation="one-bin") < table.columns.sel(formulation="default")
    pytest.importorskip("matplotlib")
    figure = chp.benchmark.plot(table, tmp_path / "plot.png")
    assert [bar.get_width() for bar in figure.axes[0].patches] == table.nonzeros.values.tolist()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_formulation_that_cannot_run_says_why():
    table = chp.benchmark.formulations(chp.read("belgium"), [f.ExtendedHull()])
    assert table.status.item() == "refused"
    assert "its limit is" in table.note.item()


def test_methods(tmp_path):
    which = {"default": "level", "short": chp.methods.Subgradient(iteration_limit=5)}
    table = chp.benchmark.methods(chp.read("example6"), which)
    assert table["status"].values.tolist() == ["optimal", "iteration_limit"]
    assert table.hull_value == approx(328.125)
    assert table.log_lower_bound.count("iteration").values.tolist() == table.iterations.values.tolist()
    assert table.error.sel(dual_method="short") == approx(
        1 - table.log_lower_bound.sel(dual_method="short").max() / 328.125
    )
    chp.write(table, tmp_path / "methods.nc")
    assert chp.read(tmp_path / "methods.nc").equals(table)


def test_volatility_is_the_spread_of_the_iterates():
    table = chp.benchmark.methods(chp.read("example7"), [chp.methods.Kelley(iteration_limit=2)], tol=0)
    assert table.volatility.item() == approx(table.log_move[0, 1] / 2)
    assert table.volatility.item() > 0
