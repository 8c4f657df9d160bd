import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import chp
from chp.analysis.plots.cost_curve import plot_cost_curve
from tests.analysis.results import AWKWARD, result, stacked

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def steps(ax):
    return [list(line.get_ydata()[:-1]) for line in ax.lines if len(line.get_ydata())]


def layers(ax):
    """The area of each layer, negative below the axis. A step is 1 wide."""
    areas = {}
    for layer in ax.collections:
        x, y = layer.get_paths()[0].vertices.T
        area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 * np.sign(y.sum())
        areas[layer.get_label()] = areas.get(layer.get_label(), 0) + area
    return areas


def test_prices_with_rules_others_and_observed(ax):
    one = result({"A": [1, 2], "B": [3, 4]}, observed_price=[[0, 0], [7, 8]])
    both = stacked("rule", {"x": one, "y": one}).assign(observed_price=one.observed_price)
    other = result({"B": [9]}).assign_coords(time=[2])
    assert both.chp.plot_prices("B", {"mine": other}, ax=ax) is ax
    assert legend(ax) == ["x", "y", "mine", "observed"]
    assert_array_equal(steps(ax), [[3, 4], [3, 4], [np.nan, 9], [7, 8]])


def test_many_zones_become_a_median_and_a_range(ax):
    result({f"z{i}": [i, i * i] for i in range(21)}).chp.plot_prices(ax=ax)
    assert steps(ax) == [[10, 100]]
    assert list(layers(ax).values()) == [20 + 400]
    assert legend(ax) == ["convex-hull, median", "range of 21 zones"]


def test_the_time_axis_is_local(ax):
    result(np.arange(24), "2016-07-01").chp.plot_prices(ax=ax)
    ticks = {
        text.get_text(): at % 1 * 24 for text, at in zip(ax.get_xticklabels(), ax.get_xticks(), strict=True)
    }
    assert ticks["12:00"] == pytest.approx(10)
    assert np.ptp(ax.get_xlim()) == pytest.approx(1)


def test_a_gap_in_time_stays_empty(ax):
    result(np.arange(9), "2016-07-01").isel(time=[7, 0, 1]).chp.plot_prices(ax=ax)
    assert_array_equal(steps(ax), [[0, 1, np.nan, 7]])


def test_awkward_names_are_plain_text(ax):
    result({name: [i] for i, name in enumerate(AWKWARD)}).assign_attrs(currency="$^$").chp.plot_prices(ax=ax)
    ax.figure.draw_without_rendering()  # "$a^$" is not valid mathematics
    assert legend(ax) == AWKWARD


def test_heatmap(ax):
    result({"A": [1, 2], "B": [3, 4]}).chp.plot_heatmap(ax=ax)
    assert_array_equal(ax.collections[0].get_array(), [[1, 2], [3, 4]])
    assert [text.get_text() for text in ax.get_yticklabels()] == ["A", "B"]


def test_dispatch_meets_demand():
    case = chp.make_case(
        demand={"A": [50, 80], "B": [30, 30]},
        zones={"A": {"exogenous_supply": 5}},
        generators={
            "a1": {"zone": "A", "technology": "coal", "power_max": 40, "marginal_cost": 10},
            "a2": {"zone": "A", "technology": "coal", "power_max": 60, "marginal_cost": 11},
            "b": {"zone": "B", "technology": "gas", "power_max": 15, "marginal_cost": 50},
        },
        links={"A>B": {"from": "A", "to": "B", "capacity": 10}},
    )
    prices = chp.price(case)
    whole, a, b = Figure().subplots(3)
    prices.chp.plot_dispatch(ax=whole)
    prices.chp.plot_dispatch("A", ax=a)
    prices.sel(zone="B").chp.plot_dispatch(ax=b)
    assert layers(whole) == pytest.approx(
        {"fixed supply, other": 10, "coal": 140, "gas": 30, "load shed": 10}
    )
    assert layers(a) == pytest.approx({"fixed supply, storage, other": 10, "coal": 140, "net import": -20})
    assert layers(b) == pytest.approx({"gas": 30, "net import": 20, "load shed": 10})
    assert steps(whole) == [[80, 110]]


def test_small_generators_are_added_up(ax):
    data = result([0], power=(("generator", "time"), np.arange(13.0)[:, None]))
    data.assign_coords(generator=[f"g{i}" for i in range(13)]).chp.plot_dispatch(ax=ax)
    assert layers(ax) == {f"g{i}": i for i in range(4, 13)} | {"3 others": 6}


def test_storage_levels_stand_at_the_ends_of_steps(ax):
    result([0, 0], storage_level=(("storage", "time"), [[5.0, 7]])).chp.plot_storage(ax=ax)
    assert_array_equal(ax.lines[0].get_xydata(), [[1.5, 5], [2.5, 7]])


def test_convergence_shows_a_closed_gap(ax):
    data = result([0], log_gap=("iteration", [0.5, 1e-3, 0])).assign_coords(iteration=[1, 2, 3])
    data.assign_attrs(tol=1e-6).chp.plot_convergence(ax=ax)
    assert_allclose(ax.lines[0].get_xydata(), [[1, 0.5], [2, 1e-3], [3, 1e-7]])
    assert legend(ax) == ["gap", "gap of 0", "tolerance"]


def test_convergence_of_several_methods(ax):
    data = result([0], log_gap=(("dual_method", "iteration"), [[0.5, np.nan], [0.9, 0.1]]))
    data.assign_coords(dual_method=["level", "kelley"], iteration=[1, 2]).chp.plot_convergence(ax=ax)
    assert_array_equal([line.get_ydata() for line in ax.lines], data.log_gap)
    assert legend(ax) == ["level", "kelley"]


def test_uplift_by_rule_and_by_unit():
    data = result([0], uplift=(("rule", "participant"), [[1.0, 0, 5], [2, 0, 30]]))
    data = data.assign_coords(rule=["x", "y"], participant=["U1", "U2", "U3"])
    rules, units = Figure().subplots(2)
    data.chp.plot_uplift(ax=rules)
    assert legend(rules) == ["U3", "U1"]
    assert [(bar.get_x(), bar.get_width()) for bar in rules.patches] == [(0, 5), (0, 30), (5, 1), (30, 2)]
    data.sel(rule="y").chp.plot_uplift(ax=units)
    assert [bar.get_width() for bar in units.patches] == [30, 2]
    assert [text.get_text() for text in units.get_yticklabels()] == ["U3", "U1"]


def test_cost_curve_is_figure_1_3():
    left, right = plot_cost_curve(chp.read("example2"), axes=Figure().subplots(1, 2))
    assert_allclose(left.lines[1].get_xydata(), [[0, 0], [50, 500], [90, 1400], [100, 1700]], atol=1e-6)
    assert_allclose(right.lines[1].get_ydata()[:-1], [10, 22.5, 30])
    demand, cost = left.lines[0].get_xydata().T
    piece = np.searchsorted([50, 60, 70, 90], demand)
    slope = np.array([10, 30, 10, 20, 30])[piece]
    assert_allclose(cost, np.array([0, -1000, 300, -400, -1300])[piece] + slope * demand, atol=1e-3)
    assert_allclose(right.lines[0].get_ydata(), slope)
    jump = np.diff(cost).argmax()
    assert_allclose([*demand[jump : jump + 2], *cost[jump : jump + 2]], [60, 60, 800, 900], atol=0.1)


def test_cost_curve_of_a_later_short_step_with_a_gap():
    unit = {"power_min": 20, "power_max": 40, "marginal_cost": [99, 10], "startup_cost": 100}
    case = chp.make_case(
        demand={"A": [30, 30]}, zones={"A": {"exogenous_supply": 5}}, generators={"G": unit}, step_hours=0.5
    )
    left, _ = plot_cost_curve(case, 2, axes=Figure().subplots(1, 2))
    assert_allclose(left.lines[1].get_xydata(), [[5, 0], [45, 600]], atol=1e-6)
    demand, cost = left.lines[0].get_xydata().T
    assert_allclose(cost, np.where(demand > 25, 200 + 10 * (demand - 5), np.nan))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.chp.plot_prices("Z"), "unknown zone"),
        (lambda x: x.chp.plot_prices(others=[1]), "others must be"),
        (lambda x: x.chp.plot_prices(ax="left"), "ax must be"),
        (lambda x: x.chp.plot_storage(), "no storage_level"),
        (lambda x: x.chp.plot_uplift(), "no uplift"),
        (lambda x: x.chp.plot_convergence(), "no log_gap"),
        (lambda x: stacked("scenario", {"a": x, "b": x}).chp.plot_dispatch(), "one scenario at a time"),
        (lambda _: plot_cost_curve(chp.read("europe")), "one zone"),
        (lambda _: plot_cost_curve(chp.read("example2"), 7), "no step"),
        (lambda _: plot_cost_curve(chp.read("example2"), axes=[1]), "two matplotlib Axes"),
        (lambda _: plot_cost_curve(chp.read("example2"), time_limit=1e-6), "time ran out"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(chp.InputError, match=message):
        call(result([1], power=(("generator", "time"), [[1.0]])))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(chp.InputError, match="'plot' extra"):
        result([1]).chp.plot_prices()
