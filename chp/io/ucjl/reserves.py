"""The spinning reserves of a UnitCommitment.jl file, as a case's requirements.

There, a MW of reserve serves one product. In a case it counts towards every requirement of its zone. So
products with the same providers become nested requirements: the dearest, then that and the next, and so on.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from chp.errors import did_you_mean
from chp.io.ucjl.entry import Entry

_OLD_NAME, _OLD_PENALTY = "spinning", "Reserve shortfall penalty ($/MW)"
_NO_FLEXIRAMP = "chp has no flexible ramp product; remove it to price the rest"


class Product(NamedTuple):
    amount: np.ndarray  # MW by step
    penalty: np.ndarray  # per MWh; infinite where none may be missing


def products_of(root: Entry, parameters: Entry) -> dict[str, Product]:
    parameters.get("Flexiramp penalty ($/MW)")
    if root.file.version < (0, 3):
        reserves = Entry(root.file, root.get("Reserves", {}), "Reserves")
        for key in ("Up-flexiramp (MW)", "Down-flexiramp (MW)"):
            if np.any(reserves.series(key, 0.0) > 0):
                reserves.refuse(key, _NO_FLEXIRAMP)
        amount = reserves.series("Spinning (MW)", 0.0)
        if any(isinstance(value, dict) for value in reserves.content.values()):
            root.refuse("Reserves", 'has named products, so Parameters needs a "Version" of "0.3" or "0.4"')
        reserves.warn_of_unknown_keys()
        return {_OLD_NAME: _product(root, amount, parameters.per_hour(_OLD_PENALTY, -1))}
    if parameters.get(_OLD_PENALTY) is not None:
        parameters.warn(_OLD_PENALTY, "is ignored, since from version 0.3 on each reserve has its own")
    products = {}
    for name, reserve in root.section("Reserves", "reserve"):
        amount, penalty = reserve.series("Amount (MW)"), reserve.per_hour("Shortfall penalty ($/MW)", -1)
        if (kind := reserve.name("Type").lower()) == "flexiramp" and np.any(amount):
            reserve.refuse("Type", _NO_FLEXIRAMP)
        elif kind not in ("spinning", "flexiramp", ""):
            reserve.refuse("Type", f"must be spinning, not '{kind}'")
        if np.any(amount < 0):
            reserve.refuse("Amount (MW)", "must be at least 0")
        products[name] = _product(root, amount, penalty)
    return products


def _product(root: Entry, amount: Any, penalty: Any) -> Product:
    each_step = np.zeros(root.file.steps)
    return Product(amount + each_step, np.where(penalty < 0, inf, penalty) + each_step)


def provided_by(unit: Entry, products: dict[str, Product]) -> list[str]:
    """The products that a thermal unit may provide."""
    if unit.file.version < (0, 3):
        unit.get("Provides flexible capacity?")
        provides = unit.flags("Provides spinning reserves?", True)
        if provides.any() != provides.all():
            unit.refuse("Provides spinning reserves?", "changes with time, which a case cannot hold")
        return [_OLD_NAME] if provides.all() else []
    names = list(map(str, unit.listed("Reserve eligibility", [])))
    for name in names:
        if name not in products:
            unit.refuse("Reserve eligibility", f"unknown reserve '{name}'{did_you_mean(name, products)}")
    return names


def requirements(
    root: Entry, products: dict[str, Product], providers: dict[str, dict[str, str]], cap: float
) -> dict[str, dict[str, Any]]:
    """Return the requirements' rows. `providers` maps each product in demand to its units and their buses."""
    alike: dict[frozenset, list[str]] = {}
    for name, units in providers.items():
        alike.setdefault(frozenset(units), []).append(name)
    rows: dict[str, dict[str, Any]] = {}
    taken: dict[str, str] = {}
    for names in alike.values():
        buses = sorted(set(providers[names[0]].values()))
        if shared := next((bus for bus in buses if bus in taken), None):
            text = (
                f"'{taken[shared]}' and '{names[0]}' have different providers, some of both at bus '{shared}'"
            )
            root.refuse("Reserves", f"{text}; a case tells providers apart only by their bus")
        if len(alike) > 1 and not buses:
            root.refuse("Reserves", f"no unit is eligible for '{names[0]}'")
        taken |= dict.fromkeys(buses, names[0])
        for name, row in _nested({name: products[name] for name in names}, cap).items():
            if len(alike) > 1 and buses:
                row["zones"] = buses
            rows[name] = row
    return rows


def _nested(products: dict[str, Product], cap: float) -> dict[str, dict[str, Any]]:
    """Return cumulative requirements, dearest product first. Each has its penalty less that of the next."""
    amount, penalty = map(np.array, zip(*products.values(), strict=True))
    dearest_first = np.argsort(-penalty, axis=0, kind="stable")
    amount, penalty = (
        np.take_along_axis(values, dearest_first, 0) for values in (amount, penalty.clip(max=cap))
    )
    names = [list(products)[at] for at in dearest_first[:, 0]]
    steps_down = -np.diff(penalty, axis=0, append=0)
    rows = {}
    for rank, (quantity, step) in enumerate(zip(amount.cumsum(axis=0), steps_down, strict=True)):
        if step.any() or len(products) == 1:
            row = {"quantity": quantity}
            if not (step == cap).all():
                row["penalty"] = step
            rows[" + ".join(names[: rank + 1])] = row
    return rows
