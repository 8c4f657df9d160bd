import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.cli import main
from tests.books import Enumeration, madani_1, madani_2, offers, random_book, two_days
from tests.effort import by_effort, seeds
from tests.known import unit


def test_madanis_first_example():
    case = madani_1()
    comparison = chp.compare(case)
    hull, european = (comparison.sel(rule=rule) for rule in ("convex-hull", "european"))
    assert (hull.schedule_cost, hull.energy_price.item()) == (approx(-2570), approx(40))
    assert hull.uplift.sel(participant="low") == hull.total_make_whole == approx(30)
    assert (european.lost_welfare, european.energy_price.item()) == (approx(570), approx(100))
    assert (european.order_status.item(), european.order_lost_profit.item()) == (
        "paradoxically rejected",
        approx(720),
    )
    assert comparison.price_difference.item() == approx(60) and chp.verify(case, comparison)


def test_madanis_second_example():
    case = madani_2()
    schedule, prices = chp.commit(case), chp.price(case)
    assert (schedule.cost, prices.energy_price.item()) == (approx(-11_000), approx(60))
    assert chp.settle(case, schedule, prices).total_uplift == approx(800)
    assert chp.price(case, "european").cost == approx(-5000)


@pytest.mark.parametrize("seed", seeds(2, 8))
def test_tiny_books_against_enumeration(seed):
    book = random_book(seed)
    case, every = chp.make_case(**book), Enumeration(book)
    prices, schedule, european = chp.price(case), chp.commit(case), chp.price(case, "european")
    assert (schedule.cost, european.cost) == approx(every.answers(), abs=1e-5)
    assert prices.lower_bound == approx(
        every.lagrangian(prices.energy_price.sel(zone=["A", "B"]).values), abs=1e-5
    )
    assert {result.status for result in (prices, schedule, european)} == {"optimal"}
    assert all(chp.verify(case, result) for result in (prices, european))
    assert "paradoxically accepted" not in european.order_status


@pytest.mark.parametrize("seed", by_effort(1, thorough=[4]))
def test_a_book_beside_generators(seed):
    """A unit of one step with a start-up cost is the same as a complex order."""
    book = random_book(seed, steps=1)
    case = chp.make_case(**book, generators={"g": unit(30, 35, zone="A", power_min=15, startup_cost=400)})
    book["tranches"].append(
        {"side": "sell", "zone": "A", "time": 1, "quantity": 30, "price": 35, "order": "g", "min_ratio": 0.5}
    )
    book["orders"]["g"] = {"kind": "complex", "fixed_cost": 400}
    alone, prices = chp.make_case(**book), chp.price(case)
    assert prices.lower_bound == approx(chp.price(alone).lower_bound) and chp.verify(case, prices)
    assert chp.commit(case, gap=0).cost == approx(chp.commit(alone, solver="scip").cost)
    with pytest.raises(chp.InputError, match=r"such as 'g'.*Write them as complex orders"):
        chp.price(case, "european")


def test_a_book_on_a_secure_grid():
    book = random_book(2)
    line = {"from": "A", "to": "B", "reactance": 1, "capacity": 7, "contingency": True}
    grid = chp.make_case(**book | {"links": None, "lines": {"one": line, "two": line}})
    zonal = chp.make_case(**book | {"links": {"AB": {"from": "A", "to": "B", "capacity": 7, "flow_min": -7}}})
    european = chp.price(grid, "european")
    assert european.cost == approx(chp.price(zonal, "european").cost) and chp.verify(grid, european)
    assert chp.commit(grid).cost == approx(chp.commit(zonal).cost)


def test_a_child_may_save_its_parent_and_statuses_say_who_lost():
    sale = {"side": "sell", "quantity": 10}
    tranches = [{"side": "buy", "quantity": 100, "price": 50}]
    tranches += [
        sale | {"price": price, "order": name}
        for name, price in (("parent", 55), ("child", 30), ("dear", 70))
    ]
    orders = {
        "parent": {"kind": "block"},
        "child": {"kind": "block", "parent": "parent"},
        "dear": {"kind": "block"},
    }
    european = chp.price(case := chp.make_case(tranches=tranches, orders=orders), "european")
    assert european.order_status.values.tolist() == ["accepted", "accepted", "rejected"]
    assert_allclose(european.order_profit, [-50, 200, 0])
    assert "which covers its loss of 50.00" in chp.explain(case, european, order="parent").text
    assert (
        "rejected under the european rule, because it would lose 200.00"
        in chp.explain(case, european, order="dear").text
    )
    given = xr.DataArray([0, 0, 1], {"order": list(orders)})
    settlement = chp.settle(case, given, european)
    assert settlement.order_status.values.tolist() == ["paradoxically rejected"] * 2 + [
        "paradoxically accepted"
    ]
    assert_allclose(settlement.uplift.sel(participant=["parent", "dear"]), [150, 200])
    with pytest.raises(chp.InputError, match="order 'child': is 1, but its parent is rejected"):
        chp.commit(case, given=xr.DataArray([0, 1, 0], {"order": list(orders)}))


def test_verify_refuses_an_outcome_that_breaks_the_european_conditions():
    case = madani_1()
    posing = chp.price(case, "fixed-commitment").assign_attrs(rule="european")
    assert "it loses (currency) by 330" in str(chp.verify(case, posing))
    european = chp.price(case, "european")
    assert "goes against the price" in str(
        chp.verify(case, european.assign(energy_price=european.energy_price + 1))
    )
    schedule = chp.commit(case)
    assert "share is below min_ratio" in str(
        chp.verify(case, schedule.assign(tranche_accepted=schedule.tranche_accepted / 2))
    )


def test_with_no_time_there_is_still_a_valid_outcome_and_a_bound():
    case = madani_1()
    european = chp.price(case, "european", time_limit=0)
    assert (european.status, european.cost, european.cost_lower_bound) == (
        "time_limit",
        approx(-2000),
        approx(-2600),
    )
    assert chp.verify(case, european) and chp.verify(case, chp.commit(case, time_limit=0))


def test_ranges_explanations_and_curves():
    case = madani_2()
    ranges = chp.price_ranges(case)
    assert (ranges.lowest_price.item(), ranges.highest_price.item()) == (approx(60), approx(60))
    prices = chp.price(case)
    assert "because order S just breaks even" in chp.explain(case, prices).text
    supply, demand, price, _ = prices.chp.plot_supply_and_demand().lines
    assert_allclose([supply.get_xdata()[-1], demand.get_xdata()[-1], price.get_ydata()[0]], [250, 250, 60])


@pytest.mark.parametrize("options", [{}, {"rule": "european"}, {"independent": True}])
def test_each_day_is_an_auction_of_its_own(options, tmp_path):
    case = two_days()
    days, whole = chp.price_days(case, **options), chp.price(case, options.get("rule", "convex-hull"))
    assert float(days.lower_bound.sum()) == approx(whole.lower_bound)
    assert (days.sizes["tranche"], days.order_status.size) == (case.sizes["tranche"], 2)
    chp.write(days, tmp_path / "days.nc")
    with pytest.raises(chp.InputError, match="has tranches on several days"):
        chp.price_days(case.assign(order_group=("order", ["g", "g"])))


def test_resampling_keeps_the_welfare():
    case = chp.read("auction")
    assert chp.commit(chp.resample(case, 0.5)).cost == approx(chp.commit(case).cost)
    with pytest.warns(chp.InputWarning, match="the window cuts this order short"):
        assert list(chp.window(case, 3, 2).order) == ["coal", "coal extra", "gas", "hydro late"]


def test_public_books(data):
    values = pd.read_csv(data / "order-books" / "values.csv", index_col="case")
    for name in ("italy-2025-04-01", "iberia-1"):
        case, known = chp.read(data / "order-books" / name), values.loc[name]
        assert chp.price(case).lower_bound == approx(known.hull_value, rel=2e-8)
        assert chp.price(case, "european").cost == approx(known.european_cost, abs=1)


BLOCK = {"orders": {"K": {"kind": "block"}}}


def test_a_comparison_shows_and_verifies_what_the_european_outcome_sheds(tmp_path, capsys):
    case = offers(("sell", 100, 50, {"order": "K"}), ("sell", 30, 70), ("buy", 20, 10), demand=90, **BLOCK)
    chp.write(case, tmp_path / "book.nc")
    assert main(["compare", str(tmp_path / "book.nc"), "-o", str(tmp_path / "all.nc")]) == 0
    printed = capsys.readouterr().out
    assert "European outcome has 60 MWh of load shed" in printed and "No load is shed" not in printed
    comparison = chp.read(tmp_path / "all.nc")
    assert chp.verify(case, comparison)
    for name in ("lost_welfare", "price_difference"):
        assert not chp.verify(case, comparison.assign({name: comparison[name] + 1}))
    for rule in ("convex-hull", "fast-start"):
        relabelled = comparison.sel(rule=["fixed-commitment"]).assign_coords(rule=[rule])
        assert bool(chp.verify(case, relabelled)) == (rule == "fast-start")


def test_a_complex_order_has_the_average_incremental_cost_of_the_same_generator():
    order = {"order": "C", "min_ratio": 0.9}
    rows = ("sell", 30, 10), ("sell", 100, 10, {"time": 2})
    rows += ("sell", 100, 20, order), ("sell", 100, 20, order | {"time": 2})
    case = offers(*rows, demand=[125, 120], orders={"C": {"kind": "complex", "fixed_cost": 1000}})
    prices = chp.price(case, "average-incremental-cost")
    assert prices.energy_price.values[0] == approx([20 + 1000 / 95, 20], abs=1e-3)


def test_the_european_rule_lets_no_generator_lose():
    forced = {"g": unit(50, 90, power_min=40, must_run=True)}
    case = offers(
        ("buy", 100, 200), ("sell", 200, 20), ("sell", 10, 5, {"order": "K"}), generators=forced, **BLOCK
    )
    with pytest.raises(chp.InputError, match="generator 'g': must run, and loses 2,800"):
        chp.price(case, "european")


def test_a_european_outcome_is_found_where_rejecting_orders_leaves_too_little():
    rows = [
        ("sell", mw, price, {"order": name, "zone": "a"})
        for name, mw, price in (("K", 20, 20), ("L", 100, 30))
    ]
    rows += [("buy", 105, 70, {"zone": "b"}), ("buy", 50, 5, {"zone": "b"})]
    link = {"from": "a", "to": "b", "flow_min": 50, "capacity": 200}
    case = offers(*rows, orders={name: {"kind": "block"} for name in "KL"}, links={"ab": link})
    european = chp.price(case, "european")
    assert (european.cost, european.status) == (approx(-4000), "optimal") and chp.verify(case, european)
    assert not chp.verify(case, european.assign(order_profit=european.order_profit + 1))
    assert not chp.verify(case, european.assign_attrs(cost_lower_bound=-5000.0))


@pytest.mark.parametrize("canonical", [False, True])
def test_a_book_alone_on_a_grid(canonical):
    lines = {
        ends: {"from": ends[0], "to": ends[1], "reactance": 1, "capacity": capacity}
        for ends, capacity in (("ab", 30), ("bc", 10), ("ac", 30))
    }
    rows = ("buy", 50, 4000, {"zone": "a"}), ("buy", 40, 40, {"zone": "b"}), ("sell", 40, 20, {"zone": "c"})
    case = offers(*rows, lines=lines)
    prices = chp.price(case, canonical=canonical)
    assert prices.lower_bound == approx(30 * (20 - 4000)) and chp.verify(case, prices)


def test_least_make_whole_with_one_trader_and_a_block_that_sets_the_price():
    alone = offers(("sell", 100, 10), ("sell", 100, 20), demand=50)
    assert chp.price(alone, "least-make-whole").energy_price.item() == approx(10)
    case = offers(("buy", 100, 200), ("sell", 100, 80), ("sell", 100, 50, {"order": "K"}), **BLOCK)
    prices = chp.price(case, canonical=True)
    assert "50 per MWh because order K just breaks even" in chp.explain(case, prices).text


def test_orders_that_are_given_or_cut_wrongly_are_named():
    case = chp.read("auction")
    schedule = chp.commit(case)
    everything = xr.ones_like(schedule.order_accepted)
    with pytest.raises(chp.InputError, match="'hydro late': is 1, and so is"):
        chp.commit(case, given=everything)
    with pytest.raises(chp.InputError, match="'coal': disagrees with tranche_accepted"):
        chp.commit(case, given=schedule.assign(order_accepted=0 * everything))
    orders = {"P": {"kind": "block"}, "C": {"kind": "block", "parent": "P"}}
    family = offers(
        ("sell", 50, 150, {"order": "P"}), ("sell", 50, 70, {"order": "C", "time": 2}), orders=orders
    )
    with pytest.warns(chp.InputWarning, match="order 'P': the window cuts"):
        chp.window(family, 2)
