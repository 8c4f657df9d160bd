"""What is wrong with an order book, and what looks wrong in it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import compact, labels, locate, positions, values
from chp.case.graph import islands
from chp.case.parents import Parents
from chp.case.schema import FIELDS, ORDER_KINDS, SIDES
from chp.errors import Problem, did_you_mean

# In tranches. A short curve may grow throughout by chance, so it is suspect only if most curves grow.
# A long one is suspect by itself.
_SHORT_CURVE, _LONG_CURVE = 4, 10
_SHARE_SUM_TOLERANCE = 1e-9  # shares whose sum is above 1 by no more than this add up to 1


def book_problems(case: xr.Dataset) -> Iterator[Problem]:
    if case.sizes.get("tranche"):
        yield from _tranches(case)
    elif case.sizes.get("order"):
        text = "there are orders, but no tranches to give their quantities (MW) and prices"
        yield Problem(text, where={"order": case.indexes["order"][0]})
    if case.sizes.get("order"):
        yield from _orders(case)
        yield from _parents(case)
        yield from _groups(case)


def _one_of(case: xr.Dataset, name: str, choices: tuple[str, ...]) -> Iterator[Problem]:
    given = compact(case, name)
    wrong = np.logical_and.reduce([given != choice for choice in choices])
    yield from locate(case, name, wrong, lambda at: f"must be {' or '.join(choices)}, not '{given[at]}'")


def _unknown(case: xr.Dataset, order: str) -> str:
    return f"unknown order '{order}'{did_you_mean(order, labels(case, 'order'))}"


def _tranches(case: xr.Dataset) -> Iterator[Problem]:
    yield from _one_of(case, "tranche_side", SIDES)
    given, order = compact(case, "tranche_order"), positions(case, "tranche_order")
    yield from locate(
        case, "tranche_order", (given != "") & (order < 0), lambda at: _unknown(case, given[at])
    )
    price = compact(case, "tranche_price")
    for name, word, beyond in (("price_cap", "above", np.greater), ("price_floor", "below", np.less)):
        limit = float(compact(case, name))
        text = f"is {word} {name}, {limit:g} currency/MWh; move that, or the price"
        yield from locate(case, "tranche_price", beyond(price, limit), text)
    in_block = np.append(compact(case, "order_kind") == "block", False)[order]
    has_ratio, is_free = compact(case, "tranche_min_ratio") > 0, compact(case, "tranche_order") == ""
    text = "is set (fraction), but the tranche has no order; put it in a block or a complex order"
    yield from locate(case, "tranche_min_ratio", has_ratio & is_free, text)
    differs = compact(case, "tranche_min_ratio") != np.append(compact(case, "order_min_ratio"), 0)[order]
    text = "is set (fraction) in a block, which has one for all its tranches; give it in the orders"
    yield from locate(case, "tranche_min_ratio", has_ratio & in_block & differs, text)


def _orders(case: xr.Dataset) -> Iterator[Problem]:
    yield from _one_of(case, "order_kind", ORDER_KINDS)
    kind = compact(case, "order_kind")
    for name, wrong_kind, why in (
        ("order_min_ratio", "complex", "in a complex order, where each tranche has its own"),
        ("order_parent", "complex", "in a complex order, but only blocks can be linked"),
        ("order_group_shares", "complex", "in a complex order, but only a block has one share"),
        ("order_ramp_up", "block", "in a block, whose shape is fixed"),
        ("order_ramp_down", "block", "in a block, whose shape is fixed"),
    ):
        unit = f" ({FIELDS[name].unit})" if FIELDS[name].unit else ""
        is_set = compact(case, name) != FIELDS[name].default
        yield from locate(case, name, is_set & (kind == wrong_kind), f"is set{unit} {why}")


def _parents(case: xr.Dataset) -> Iterator[Problem]:
    links, names = Parents.of(case), labels(case, "order")
    for link in np.flatnonzero(links.parent < 0):
        yield Problem(_unknown(case, links.name[link]), "order_parent", {"order": names[links.child[link]]})
    is_complex = np.append(compact(case, "order_kind") == "complex", False)
    text = "is a complex order, but only blocks can be linked"
    yield from locate(case, "order_parent", links.any_by_child(is_complex[links.parent]), text)
    for cycle in links.cycles():
        way = " > ".join(map(str, names[cycle]))
        yield Problem(f"the parents make a cycle: {way}", "order_parent", {"order": names[cycle[0]]})


def _groups(case: xr.Dataset) -> Iterator[Problem]:
    links, group, shares = Parents.of(case), compact(case, "order_group"), values(case, "order_group_shares")
    is_grouped, is_known = group != "", links.parent >= 0

    def differs_within_group(column: np.ndarray) -> np.ndarray:
        return is_grouped & (column != pd.Series(column).groupby(group).transform("first").to_numpy())

    parent = np.full(len(group), -1)
    parent[links.child] = links.parent
    family = islands(links.child[is_known], links.parent[is_known], len(group))
    has_common_child = np.isin(family, family[links.counts() > 1])
    for name, wrong, text in (
        (
            "order_group",
            differs_within_group(parent) & ~has_common_child,
            "the orders of a group must all have the same parent, or none; chp has no exact hull for others",
        ),
        (
            "order_group",
            is_grouped & has_common_child,
            "a family in which a block has several parents may hold no group; chp has no exact hull for it",
        ),
        ("order_group_shares", differs_within_group(shares), "must be the same for all orders of a group"),
        ("order_group_shares", shares & ~is_grouped, "is set, but the order has no group"),
        (
            "order_group_shares",
            shares & (np.bincount(family)[family] > 1),
            "is set in a linked block, but those of such a group may have no parent and no child",
        ),
        (
            "order_group_shares",
            shares & (compact(case, "order_fixed_cost") > 0),
            "is set in a block with a fixed_cost (currency), but those of such a group may have none",
        ),
    ):
        yield from locate(case, name, wrong, text)


def empty_orders(case: xr.Dataset) -> Iterator[Problem]:
    used = np.concatenate([positions(case, "tranche_order"), Parents.of(case).parent])
    unused = ~np.isin(np.arange(case.sizes.get("order", 0)), used)
    yield from locate(case, "order_kind", unused, "no tranche names this order, so it trades nothing")


def groups_that_could_share(case: xr.Dataset) -> Iterator[Problem]:
    """Find the exclusive groups in which an exchange could accept parts of two blocks."""
    group, ratio = compact(case, "order_group"), compact(case, "order_min_ratio")
    curtailable = (group != "") & (ratio < 1) & ~compact(case, "order_group_shares")
    blocks = pd.Series(ratio[curtailable], labels(case, "order")[curtailable])
    for name, ratios in blocks.groupby(group[curtailable], sort=False):
        if len(ratios) > 1 and np.sort(ratios)[:2].sum() <= 1 + _SHARE_SUM_TOLERANCE:
            text = (
                f"at most one order of the group '{name}' is accepted, even in part. Exchanges instead let "
                "the shares of its curtailable blocks add up to 1, which can give more welfare. "
                "For that, set group_shares"
            )
            yield Problem(text, "order_group", {"order": ratios.index[0]})


def cumulative_curves(case: xr.Dataset) -> Iterator[Problem]:
    """Yield a warning if bid curves look like running totals, as exchanges publish them.

    The sign is that the quantities grow with every price along the merit order.
    """
    free = np.flatnonzero(compact(case, "tranche_order") == "")
    sells, quantity = (compact(case, "tranche_side") == "sell")[free], compact(case, "tranche_quantity")[free]
    cell = positions(case, "tranche_zone") * case.sizes["time"] + positions(case, "tranche_time")
    curve = np.unique(2 * cell[free] + sells, return_inverse=True)[1]
    order = np.lexsort((quantity, compact(case, "tranche_price")[free] * np.where(sells, 1, -1), curve))
    same_curve, change = np.diff(curve[order]) == 0, np.diff(quantity[order])
    rises, falls = (
        np.bincount(curve[order][1:], same_curve & moves, len(free)) for moves in (change > 0, change < 0)
    )
    grows, judged = (falls == 0) & (rises >= _SHORT_CURVE - 1), rises + falls >= _SHORT_CURVE - 1
    suspects = np.flatnonzero(grows if 2 * grows.sum() > judged.sum() else grows & (rises >= _LONG_CURVE - 1))
    if len(suspects):
        last = free[order[curve[order] == suspects[0]][-1]]
        text = (
            f"the quantities (MW) look cumulative: they grow with every price, on this curve and "
            f"{len(suspects) - 1:,} more. If they are running totals, give each tranche its own MW"
        )
        yield Problem(text, "tranche_quantity", {"tranche": labels(case, "tranche")[last]})
