"""Egret's interfaces, security constraints and fuel supplies, as rows of the constraints and terms tables."""

from typing import Any

import numpy as np

from chp.case.consistency import INPUT_NOISE_SHARE
from chp.io import curves
from chp.io.egret import costs
from chp.io.egret.element import Element, by_step
from chp.io.ranges import within_range

Term = tuple[str, str, Any]


def add_interfaces(parts: dict[str, Any], elements: Element) -> None:
    known = elements.content.get("branch") or ()
    for name, interface in elements.in_service("interface"):
        lines, signs = list(map(str, interface.listed("lines"))), interface.numbers("line_orientation", [])
        if len(lines) != len(signs):
            interface.refuse("line_orientation", f"has {len(signs)} values for {len(lines)} lines")
        # A branch that is out of service carries nothing.
        pairs = (
            (line, sign)
            for line, sign in zip(lines, signs, strict=False)
            if line in parts["lines"] or line not in known
        )
        _add(
            parts,
            name,
            interface,
            ("minimum_limit", "maximum_limit"),
            [("line_flow", *pair) for pair in pairs],
        )


def add_security_constraints(parts: dict[str, Any], elements: Element) -> None:
    for name, constraint in elements.in_service("security_constraint"):
        if constraint.get("security_constraint_type") != "pg":
            constraint.refuse("security_constraint_type", "must be pg, for a limit on outputs")
        else:
            _add(parts, name, constraint, ("lower_bound", "upper_bound"), _output_terms(constraint))


def _output_terms(constraint: Element) -> list[Term]:
    """Return the terms of a security constraint. `coefs` may be a time series, and so may each value."""
    steps, factors = by_step(constraint.required("coefs")), dict[tuple[str, str], Any]()
    for step, given in enumerate(steps or [constraint.get("coefs")]):
        values = Element(constraint.file, given, "coefs", **constraint.where).required("values")
        kinds = Element(constraint.file, {} if values is None else values, "coefs", **constraint.where)
        for kind in kinds.content:
            if kind not in ("generator", "storage"):
                constraint.refuse("coefs", f"are for '{kind}', and not for generator or storage")
                continue
            members = Element(constraint.file, kinds.get(kind, {}), "coefs", **constraint.where)
            for member in members.content:
                factor = members.series(member)
                if steps:
                    factor = factor * (np.arange(constraint.file.steps) == step)
                factors[kind, member] = factors.get((kind, member), 0.0) + factor
    terms: list[Term] = [
        ("power", member, factor) for (kind, member), factor in factors.items() if kind == "generator"
    ]
    for (kind, member), factor in factors.items():
        if kind == "storage":
            terms += [("storage_discharge", member, factor), ("storage_charge", member, -factor)]
    return terms


def _add(
    parts: dict[str, Any], name: str, element: Element, keys: tuple[str, str], terms: list[Term]
) -> None:
    if any(label.rpartition(" ")[0] == name for label in parts["constraints"]):
        name = f"{name} ({next(iter(element.where))})"
    penalty = element.optional("violation_penalty")
    within_range(parts, name, *map(element.optional, keys), terms=terms, penalty=np.maximum(penalty, 0)[()])  # type: ignore[misc]


def add_fuel_supplies(parts: dict[str, Any], elements: Element, burning: dict[str, Element]) -> None:
    """Add a limit on the fuel that the thermal units in `burning` draw from each supply.

    A convex fuel curve is the maximum of its segments' lines, so each segment gets a constraint.
    """
    for name, supply in elements.in_service("fuel_supply"):
        if supply.get("fuel_supply_type") != "instantaneous":
            supply.refuse("fuel_supply_type", "must be instantaneous")
        available = supply.series("fuel_available")
        users = {label: unit for label, unit in burning.items() if unit.get("fuel_supply") == name}
        if not users:
            continue
        by_unit = [
            _fuel_terms(label, parts["generators"][label], unit, available, len(users))
            for label, unit in users.items()
        ]
        if len(by_unit) == 1:
            rows = by_unit[0]
        else:  # units that share a supply have one segment each
            rows = [[term for segments in by_unit for terms in segments for term in terms]]
        for nth, terms in enumerate(rows, 1):
            title = f"fuel {name} segment {nth}" if len(rows) > 1 else f"fuel {name}"
            within_range(parts, title, np.nan, available, terms)


def _fuel_terms(
    name: str, row: dict[str, Any], unit: Element, available: Any, users: int
) -> list[list[Term]]:
    """Return, for each segment of a unit's fuel curve, the terms of the fuel that it burns in a step."""
    step, starts = unit.file.step_hours, costs.start_types(unit, "startup_fuel")[:, 1]
    low, high = (unit.constant(key, unit.series(key, 0.0)) for key in ("p_min", "p_max"))
    if unit.required("p_fuel") is None or unit.file.problems:
        return []
    curve, *others = costs.curves_of(unit, "p_fuel", low, high)
    power, fuel = curve
    slope = np.diff(fuel) / np.diff(power) if len(power) > 1 else np.zeros(1)
    is_new = np.append(True, ~np.isclose(slope[1:], slope[:-1], rtol=INPUT_NOISE_SHARE, atol=0))
    power, fuel, slope = power[: len(slope)][is_new], fuel[: len(slope)][is_new], slope[is_new]
    # The coldest start's fuel can stand for all, where either every start fits the supply or none does.
    least, most = step * curves.costs_at(curve, np.array([low, min(row.get("startup_limit", high), high)]))
    type_matters = len(set(starts)) > 1 and (
        users > 1 or np.any((available >= least + starts.min()) & (available < most + starts.max()))
    )
    if type_matters:
        unit.refuse(
            "startup_fuel", "depends on the time offline, which a limit on its fuel_supply cannot hold"
        )
    if others or (np.diff(slope) < 0).any() or (users > 1 and len(slope) > 1):
        unit.refuse(
            "p_fuel", "must be one convex curve under a fuel_supply, and a straight line if that is shared"
        )
    return [
        [
            ("commitment", name, step * (amount - rate * output)),
            ("power", name, step * rate),
            ("startup", name, starts.max()),
        ]
        for output, amount, rate in zip(power, fuel, slope, strict=True)
    ]
