"""The rules of Europe's exchanges: groups, families, ties, open prices, and the cuts of the search."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.pricing.auction.loss_cuts import LossCuts
from chp.pricing.auction.search import OrderSearch
from chp.scheduling.acceptances import OrderProgram
from chp.solver.budget import Budget
from tests.books import Enumeration, madani_1, madani_2, offers, random_book
from tests.effort import seeds

BASE = ("buy", 100, 100), ("sell", 200, 50)
BLOCK = {"kind": "block"}


def cleared(case):
    european = chp.price(case, "european")
    assert european.status == "optimal" and chp.verify(case, european)
    return european


def two_hours_with_a_group(first, second, **group):
    rows = [("buy", *first), ("buy", *second, {"time": 2})]
    rows += [("sell", 100, 10, {"order": name, "time": time}) for time, name in enumerate("KL", 1)]
    return offers(*rows, orders={name: BLOCK | {"min_ratio": 0.5, "group": "g", **group} for name in "KL"})


def test_the_shares_of_a_group_add_up_only_if_it_says_so(tmp_path):
    with pytest.warns(chp.InputWarning, match="set group_shares"):
        exclusive = two_hours_with_a_group((50, 100), (50, 100))
    sharing = two_hours_with_a_group((50, 100), (50, 100), group_shares=True)
    assert (cleared(exclusive).cost, exclusive.chp_format) == (approx(-4500), 2)
    assert (cleared(sharing).cost, sharing.chp_format) == (approx(-9000), 3)
    too_much = chp.commit(sharing).assign(tranche_accepted=("tranche", [50, 50, 60, 50.0]))
    assert "its group's shares pass 1 by 0.1" in str(chp.verify(sharing, too_much))
    for name in ("tables", "case.nc"):
        chp.write(sharing, tmp_path / name)
        assert chp.commit(chp.read(tmp_path / name)).order_share.values == approx([0.5, 0.5])


def test_a_block_at_its_minimum_keeps_its_share_of_the_group_although_another_would_earn_more():
    european = cleared(two_hours_with_a_group((60, 100), (50, 50), group_shares=True))
    assert european.cost == approx(-50 * 90 - 50 * 40) and european.order_share.values == approx([0.5, 0.5])


def common_child(child_price, parents=("P", "Q"), **more):
    rows = [
        ("sell", 20, price, {"order": name}) for name, price in (("P", 60), ("Q", 60), ("C", child_price))
    ]
    return offers(*BASE, *rows, orders={"P": BLOCK | more, "Q": BLOCK, "C": BLOCK | {"parent": parents}})


def test_a_child_of_two_parents_covers_both_losses_or_neither(tmp_path):
    case = common_child(10)
    european = cleared(case)
    assert european.order_accepted.all() and european.order_profit.values == approx([-200, -200, 800])
    assert case.chp_format == 3 and "linked below P and Q" in chp.explain(case, european, order="C").text
    chp.write(case, tmp_path / "tables")
    xr.testing.assert_equal(chp.read(tmp_path / "tables").order_parent, case.order_parent)

    # 300 would cover either loss of 200, but not both.
    case = common_child(35, "P;Q")
    assert not cleared(case).order_accepted.any()
    forced = chp.price(case, "fixed-commitment", schedule=xr.DataArray([1, 1, 1], {"order": list("PQC")}))
    assert forced.order_status.values.tolist() == ["paradoxically accepted"] * 2 + ["accepted"]
    assert "it loses (currency) by 100" in str(chp.verify(case, forced.assign_attrs(rule="european")))
    with pytest.raises(chp.InputError, match="'C': is 1, but its parent is rejected"):
        chp.commit(case, given=xr.DataArray([1, 0, 1], {"order": list("PQC")}))
    with pytest.raises(chp.InputError, match="'C'"):
        chp.edit(case, orders={"Q": None}, tranches={4: None})


def test_a_name_with_a_semicolon_is_still_one_parent():
    rows = [("sell", 20, price, {"order": name}) for name, price in (("P;Q", 60), ("C", 10))]
    case = offers(*BASE, *rows, orders={"P;Q": BLOCK, "C": BLOCK | {"parent": "P;Q"}})
    assert case.chp_format == 2 and cleared(case).order_accepted.all()


@pytest.mark.parametrize(
    ("parents", "of_p", "message"),
    [
        ("P; X", {}, "order 'C': unknown order 'X'"),
        ("P; Q", {"parent": "C"}, "cycle: P > C > P"),
        ("P; Q", {"group": "g"}, "several parents may hold no group"),
        ("P", {"group_shares": True}, "is set, but the order has no group"),
        ("P", {"group_shares": True, "group": "g", "parent": "Q"}, "may have no parent"),
        ("P", {"group_shares": True, "group": "g"}, "no parent and no child"),
        ("Q", {"group_shares": True, "group": "g", "fixed_cost": 5}, r"with a fixed_cost \(currency\)"),
    ],
)
def test_families_that_chp_cannot_hold_are_refused(parents, of_p, message):
    with pytest.raises(chp.InputError, match=message):
        common_child(10, parents, **of_p)


@pytest.mark.parametrize("tied_by", ["shares", "common child"])
@pytest.mark.parametrize("seed", seeds(1, 30))
def test_tied_blocks_against_enumeration(seed, tied_by):
    book = random_book(seed, tied_by=tied_by)
    case, every = chp.make_case(**book), Enumeration(book)
    prices = chp.price(case)
    assert (chp.commit(case).cost, cleared(case).cost) == approx(every.answers(), abs=1e-5)
    hull_value = every.lagrangian(prices.energy_price.sel(zone=["A", "B"]).values)
    assert prices.lower_bound == approx(hull_value, abs=1e-5) and chp.verify(case, prices)


def order_program(case):
    model = CommitmentProgram(Market(case))
    return OrderProgram(model, model.program)


def breaks(cut, chosen):
    return cut @ chosen > (cut > 0).sum() - 1


@pytest.mark.parametrize("tied_by", [None, "shares", "common child"])
def test_no_loss_cut_rules_out_a_set_of_orders_that_has_prices(tied_by):
    tried = 0
    for seed in seeds(3, 40):
        book = random_book(seed, tied_by=tied_by)
        every, of_losers = Enumeration(book), LossCuts(order_program(chp.make_case(**book)))
        valid = [chosen for chosen in every.sets() if every.has_prices(chosen)]
        for chosen in every.sets():
            for cut in of_losers.against(np.array(chosen, bool), np.inf, Budget()):
                assert breaks(cut, chosen) and not any(breaks(cut, other) for other in valid)
                tried += 1
    assert tried


@pytest.mark.parametrize("tied_by", [None, "shares", "common child"])
def test_the_search_cuts_off_only_sets_without_prices(tied_by):
    searches = 0
    for seed in seeds(8, 100):
        book = random_book(seed, tied_by=tied_by)
        every, search = Enumeration(book), OrderSearch(order_program(chp.make_case(**book)), Request())
        search.run()
        ruled_out = [chosen for chosen in every.sets() if any(breaks(cut, chosen) for cut in search.cuts)]
        assert not any(map(every.has_prices, ruled_out))
        searches += bool(ruled_out)
    assert searches


def test_one_cut_rules_out_all_the_small_changes_that_cannot_save_a_block():
    """Any of 4,096 sets of the small blocks, with the large one, has more welfare than the answer."""
    small = {f"s{number}": 9.9 - number / 100 for number in range(12)}
    rows = [
        ("buy", 1000, 300),
        ("buy", 1400, 10),
        ("sell", 1300, 100),
        ("sell", 1200, 40, {"order": "large"}),
    ]
    rows += [("sell", 1, price, {"order": name}) for name, price in small.items()]
    search = OrderSearch(
        order_program(offers(*rows, orders=dict.fromkeys(["large", *small], BLOCK))), Request()
    )
    assert search.run() == "optimal" and search.rounds <= 3
    assert search.lp.accepted(search.best).tolist() == [False] + [True] * 12


@pytest.mark.parametrize(
    ("rows", "parts", "price"),
    [
        ([("buy", 100, 60), ("sell", 100, 20)], {}, 40),
        ([("buy", 100, 60), ("sell", 100, 20), ("sell", 5, 30), ("buy", 5, 22)], {}, 26),
        ([("buy", 100, 20), ("sell", 100, 60)], {}, 40),
        ([("sell", 100, 20)], {"demand": 100}, 20),
        ([("buy", 100, -30)], {}, -30),
        ([("sell", 100, 20)], {"bids": {"b": {"quantity": 100, "price": 50}}}, 35),
        (
            [("buy", 100, 60), ("sell", 50, 20), ("sell", 50, 45, {"order": "K"})],
            {"orders": {"K": BLOCK}},
            45,
        ),
        (
            [("buy", 100, 60), ("sell", 50, 20), ("sell", 50, 30, {"order": "K"})],
            {"orders": {"K": BLOCK}},
            40,
        ),
        (
            [("buy", 100, 60, {"order": "K"}), ("sell", 100, 20, {"order": "L"})],
            {"orders": dict.fromkeys("KL", BLOCK)},
            40,
        ),
        (
            [("buy", 100, 60), ("sell", 100, 20, {"order": "K"})],
            {"orders": {"K": {"kind": "complex", "fixed_cost": 2500}}},
            45,
        ),
    ],
)
def test_an_indeterminate_price_is_the_valid_one_nearest_the_middle(rows, parts, price):
    assert cleared(offers(*rows, **parts)).energy_price.item() == approx(price, abs=1e-9)


def test_an_indeterminate_price_is_not_explained_by_an_offer_elsewhere():
    case = chp.read("auction")
    text = chp.explain(case, cleared(case), zone="south", time=3).text
    assert "north-south is full and no offer stands at the price" in text and "nearest the middle" in text


def test_a_block_over_two_steps_moves_both_prices_by_least_squares():
    """It needs 10 * p1 + 30 * p2 >= 40 * 50, and both middles are 40."""
    rows = [("buy", 100, 60, {"time": time}) for time in (1, 2)]
    rows += [("sell", 100 - mw, 20, {"time": time}) for time, mw in ((1, 10), (2, 30))]
    rows += [("sell", mw, 50, {"time": time, "order": "K"}) for time, mw in ((1, 10), (2, 30))]
    assert_allclose(cleared(offers(*rows, orders={"K": BLOCK})).energy_price[0], [44, 52], atol=1e-9)


LINK = {"links": {"AB": {"from": "A", "to": "B", "capacity": 100, "flow_min": -100}}}
LINE = {"lines": {"AB": {"from": "A", "to": "B", "capacity": 100, "reactance": 1}}}


@pytest.mark.parametrize("network", [LINK, LINE])
def test_coupled_zones_meet_between_their_middles_unless_the_border_is_full(network):
    rows = [("buy", 50, 60, {"zone": "A"}), ("sell", 50, 20, {"zone": "A"})]
    rows += [("buy", 50, 90, {"zone": "B"}), ("sell", 50, 10, {"zone": "B"})]
    assert_allclose(cleared(offers(*rows, **network)).energy_price, 45, atol=1e-9)
    rows += [("sell", 100, 5, {"zone": "A"}), ("buy", 100, 95, {"zone": "B"})]
    assert_allclose(cleared(offers(*rows, **network)).energy_price[:, 0], [40, 50], atol=1e-9)


@pytest.mark.parametrize("order", [None, BLOCK, BLOCK | {"min_ratio": 0}, {"kind": "complex"}])
def test_a_tie_maximises_the_traded_volume(order):
    sale = ("sell", 60, 30, {"order": "K"} if order else {})
    european = cleared(offers(("buy", 100, 30), sale, orders={"K": order} if order else None))
    assert european.volume_sold.item() == approx(60, abs=1e-9)


@pytest.mark.parametrize("names", ["KL", "LK"])
def test_of_two_blocks_with_the_same_welfare_the_larger_is_taken(names):
    sales = ("sell", 60, 20, {"order": names[0]}), ("sell", 80, 40, {"order": names[1]})
    european = cleared(offers(("buy", 100, 100), *sales, orders=dict.fromkeys("KL", BLOCK)))
    assert european.volume_sold.item() == approx(80)


@pytest.mark.parametrize("scale", [1e-4, 1e5])
@pytest.mark.parametrize("seed", sorted({3, 26, 33, *seeds(0, 30)}))
def test_ties_are_broken_alike_at_any_scale(seed, scale):
    case = chp.make_case(**random_book(seed, orders=4, tied_by="shares"))
    sizes = "tranche_quantity order_fixed_cost order_ramp_up order_ramp_down link_capacity link_flow_min"
    usual, scaled = cleared(case), cleared(case.assign({name: case[name] * scale for name in sizes.split()}))
    assert_allclose(scaled.link_flow / scale, usual.link_flow, atol=1e-6)
    assert_allclose(scaled.energy_price, usual.energy_price, atol=1e-6)


def test_a_tie_does_not_trade_by_shedding_or_spilling():
    assert cleared(offers(("sell", 100, -500), ("buy", 30, 10))).volume_sold.item() == approx(30)
    assert cleared(offers(("sell", 50, 10), ("buy", 30, 4000), demand=40)).shed.item() == approx(0)


@pytest.mark.parametrize("network", [LINK, LINE])
def test_a_shortage_stays_in_its_own_zone(network):
    rows = [("buy", 100, 4000, {"zone": zone}) for zone in "AB"]
    for own_supply, bought in ((90, [90, 30]), (120, [100, 50])):
        sales = ("sell", own_supply, 10, {"zone": "A"}), ("sell", 30, 10, {"zone": "B"})
        assert_allclose(cleared(offers(*rows, *sales, **network)).volume_bought[:, 0], bought, atol=1e-9)


def test_flows_spread_over_parallel_paths_and_offers_share_pro_rata():
    links = {ends: {"from": ends[0], "to": ends[1], "capacity": 500} for ends in ("AB", "AC", "CB")}
    rows = [("sell", 100, 10, {"zone": "A"}), ("sell", 200, 10, {"zone": "A", "order": "K"})]
    rows += [("buy", 90, 50, {"zone": "B"})]
    european = cleared(offers(*rows, links=links, orders={"K": BLOCK | {"min_ratio": 0}}))
    assert_allclose(european.link_flow[:, 0], [60, 30, 30], atol=1e-9)
    assert_allclose(european.tranche_accepted, [30, 60, 90], atol=1e-9)


@pytest.mark.parametrize("seed", seeds(1, 60))
def test_the_outcome_does_not_depend_on_the_order_of_rows_or_zones(seed):
    book, rng = random_book(seed, orders=6), np.random.default_rng(seed)
    for tranche in book["tranches"]:
        tranche |= {"price": tranche["price"] // 40 * 40, "quantity": tranche["quantity"] // 20 * 10 + 10}
    book["tranches"] += [t | {"order": "twin"} for t in book["tranches"] if t.get("order") == "o0"]
    book["orders"]["twin"] = book["orders"]["o0"]
    case = chp.make_case(**book)
    shuffled = case.isel({dim: rng.permutation(case.sizes[dim]) for dim in ("tranche", "order")})
    one, other = cleared(case), cleared(shuffled.isel(zone=[1, 0]))
    for name in ("energy_price", "tranche_accepted", "order_accepted", "link_flow"):
        xr.testing.assert_allclose(one[name], other[name].reindex_like(one), atol=1e-9)
    xr.testing.assert_equal(one.order_status, other.order_status.reindex_like(one))


def test_a_rejected_block_is_told_what_it_would_have_lost(tmp_path):
    """Accepted for 11 MW, it passes the 10 MW that are bought at 300, so the price falls to 10."""
    case = madani_1()
    explanation = chp.explain(case, cleared(case), order="block")
    assert explanation.welfare_change_if_accepted == approx(570)
    assert explanation.energy_price_if_accepted.item() == approx(10)
    for words in ("would have earned 720.00", "until it lost 330.00", "rises by 570.00", "100.00 to 10.00"):
        assert words in explanation.text
    chp.write(explanation, tmp_path / "why.nc")
    assert chp.read(tmp_path / "why.nc").order_profit_if_accepted.item() == approx(-330)


def test_a_rejected_block_is_told_the_same_from_any_kind_of_result():
    case = madani_1()
    for prices in (
        chp.compare(case).sel(rule="european"),
        chp.compare_days(case, rules=["european", "convex-hull"], progress=False),
        chp.price_scenarios({"a": case}, rule="european", progress=False).sel(scenario="a"),
    ):
        assert chp.explain(case, prices, order="block").welfare_change_if_accepted == approx(570)


def test_a_divisible_block_that_would_still_trade_nothing_is_told_so():
    sales = ("sell", 5, 0, {"order": "K"}), ("sell", 50, 70, {"order": "L"})
    group = BLOCK | {"group": "g", "group_shares": True}
    case = offers(
        ("buy", 10, 100), ("sell", 20, 90), *sales, orders={"K": group, "L": group | {"min_ratio": 0}}
    )
    text = chp.explain(case, cleared(case), order="L").text
    assert "no room for any share of it" in text and "Cleared again" not in text


def test_a_rejected_block_is_told_who_else_would_have_lost():
    case = madani_2()
    text = chp.explain(case, cleared(case), order="B").text
    assert (
        "order S would lose 5,000.00" in text
        and "Accepted with it: S." in text
        and "rises by 6,000.00" in text
    )


def test_a_rejected_block_is_told_whom_it_would_displace_and_no_unrelated_gain():
    rows = [
        ("buy", 100, 100),
        ("sell", 100, 90),
        ("sell", 80, 20, {"order": "K"}),
        ("sell", 60, 30, {"order": "L"}),
    ]
    # In the second step, the rule rejects two blocks that would add welfare together.
    later = {"time": 2}
    rows += [("sell", 50, 30, later), ("sell", 40, 40, later), ("buy", 50, 130, later)]
    rows += [("sell", 200, 60, later | {"order": "S"}), ("buy", 200, 90, later | {"order": "B"})]
    case = offers(*rows, orders=dict.fromkeys("KLSB", BLOCK))
    text = chp.explain(case, cleared(case), order="L").text
    assert f"lower welfare by {80 * 70 - 60 * 60:,.2f}" in text and "Rejected to make way: K." in text
    assert "No price moves." in text and "No accepted order loses." in text
