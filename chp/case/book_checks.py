"""What is wrong with an order book, and what looks wrong in it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import compact, labels, locate, positions
from chp.case.schema import FIELDS, ORDER_KINDS, SIDES
from chp.errors import Problem, did_you_mean

# A curve of the first length may grow all along by chance, so most must. One of the second length does not.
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
        yield from _families(case)


def _one_of(case: xr.Dataset, name: str, choices: tuple[str, ...]) -> Iterator[Problem]:
    given = compact(case, name)
    wrong = np.logical_and.reduce([given != each for each in choices])
    yield from locate(case, name, wrong, lambda at: f"must be {' or '.join(choices)}, not '{given[at]}'")


def _known_orders(case: xr.Dataset, name: str) -> Iterator[Problem]:
    given, orders = compact(case, name), labels(case, "order")
    stray = (given != "") & (positions(case, name) < 0)
    yield from locate(
        case, name, stray, lambda at: f"unknown order '{given[at]}'{did_you_mean(given[at], orders)}"
    )


def _tranches(case: xr.Dataset) -> Iterator[Problem]:
    yield from _one_of(case, "tranche_side", SIDES)
    yield from _known_orders(case, "tranche_order")
    price = compact(case, "tranche_price")
    for name, word, beyond in (("price_cap", "above", np.greater), ("price_floor", "below", np.less)):
        limit = float(compact(case, name))
        text = f"is {word} {name}, {limit:g} currency/MWh; move that, or the price"
        yield from locate(case, "tranche_price", beyond(price, limit), text)
    order = positions(case, "tranche_order")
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
        ("order_ramp_up", "block", "in a block, whose shape is fixed"),
        ("order_ramp_down", "block", "in a block, whose shape is fixed"),
    ):
        unit = f" ({FIELDS[name].unit})" if FIELDS[name].unit else ""
        is_set = compact(case, name) != FIELDS[name].default
        yield from locate(case, name, is_set & (kind == wrong_kind), f"is set{unit} {why}")


def _families(case: xr.Dataset) -> Iterator[Problem]:
    yield from _known_orders(case, "order_parent")
    parent, names = positions(case, "order_parent"), labels(case, "order")
    of_complex = (parent >= 0) & (compact(case, "order_kind")[parent] == "complex")
    yield from locate(case, "order_parent", of_complex, "is a complex order, but only blocks can be linked")
    for cycle in _cycles(parent):
        way = " > ".join(map(str, names[[*cycle, cycle[0]]]))
        yield Problem(f"the parents make a cycle: {way}", "order_parent", {"order": names[cycle[0]]})
    group = compact(case, "order_group")
    apart = (group != "") & (parent != pd.Series(parent).groupby(group).transform("first").to_numpy())
    text = "the orders of a group must all have the same parent, or none; chp has no exact hull for others"
    yield from locate(case, "order_group", apart, text)


def _cycles(parent: np.ndarray) -> Iterator[list[int]]:
    seen = np.zeros(len(parent), bool)
    for order in np.flatnonzero(parent >= 0).tolist():
        way = []
        while order >= 0 and not seen[order]:
            seen[order] = True
            way.append(order)
            order = int(parent[order])
        if order in way:
            yield way[way.index(order) :]


def empty_orders(case: xr.Dataset) -> Iterator[Problem]:
    used = np.concatenate([positions(case, name) for name in ("tranche_order", "order_parent")])
    unused = ~np.isin(np.arange(case.sizes.get("order", 0)), used)
    yield from locate(case, "order_kind", unused, "no tranche names this order, so it trades nothing")


def groups_that_could_share(case: xr.Dataset) -> Iterator[Problem]:
    """The groups in which an exchange could accept parts of two blocks, where chp accepts one."""
    group, ratio = compact(case, "order_group"), compact(case, "order_min_ratio")
    curtailable = (group != "") & (ratio < 1)
    blocks = pd.Series(ratio[curtailable], labels(case, "order")[curtailable])
    for name, ratios in blocks.groupby(group[curtailable], sort=False):
        if len(ratios) > 1 and np.sort(ratios)[:2].sum() <= 1 + _SHARE_SUM_TOLERANCE:
            text = (
                f"at most one order of the group '{name}' is accepted, even in part. Exchanges instead let "
                "the shares of its curtailable blocks add up to 1, which can give more welfare"
            )
            yield Problem(text, "order_group", {"order": ratios.index[0]})


def cumulative_curves(case: xr.Dataset) -> Iterator[Problem]:
    """Exchanges publish their curves as running totals, which grow with every price along the merit order."""
    free = np.flatnonzero(compact(case, "tranche_order") == "")
    sells, quantity = (compact(case, "tranche_side") == "sell")[free], compact(case, "tranche_quantity")[free]
    cell = positions(case, "tranche_zone") * case.sizes["time"] + positions(case, "tranche_time")
    curve = np.unique(2 * cell[free] + sells, return_inverse=True)[1]
    order = np.lexsort((quantity, compact(case, "tranche_price")[free] * np.where(sells, 1, -1), curve))
    same_curve, change = np.diff(curve[order]) == 0, np.diff(quantity[order])
    rises, falls = (
        np.bincount(curve[order][1:], same_curve & each, len(free)) for each in (change > 0, change < 0)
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
