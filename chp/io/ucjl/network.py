"""The lines and contingencies of a UnitCommitment.jl file, as rows of a case's lines."""

from math import inf
from typing import Any

from chp.errors import did_you_mean
from chp.io.ucjl.entry import Entry


def lines_of(root: Entry, buses: list[str]) -> dict[str, dict[str, Any]]:
    lines = {name: _line(line) for name, line in root.section("Transmission lines", "line")}
    for _, contingency in root.section("Contingencies", "contingency"):
        for name in _lost_lines(contingency):
            if name in lines:
                lines[name]["contingency"] = True
            else:
                contingency.refuse("Affected lines", f"unknown line '{name}'{did_you_mean(name, lines)}")
    for name in [name for name, line in lines.items() if line["from"] == line["to"] in buses]:
        root.warn("Transmission lines", f"'{name}' ends at the bus where it begins, so it is left out")
        del lines[name]
    if lines or len(buses) < 2:
        return lines
    root.warn("Transmission lines", "there are none, so as in UnitCommitment.jl no limit parts the buses")
    return {f"to {bus}": {"from": buses[0], "to": bus, "reactance": 1.0} for bus in buses[1:]}


def _line(line: Entry) -> dict[str, Any]:
    # The package computes flows from the susceptance alone.
    line.get("Reactance (ohms)")
    susceptance = line.number("Susceptance (S)")
    return {
        "from": line.name("Source bus"),
        "to": line.name("Target bus"),
        "capacity": line.series("Normal flow limit (MW)", inf),
        "emergency_capacity": line.series("Emergency flow limit (MW)", inf),
        "overload_price": line.per_hour("Flow limit penalty ($/MW)", 5000.0),
    } | ({"reactance": 1 / susceptance} if susceptance else {"reactance": 1.0, "in_service": False})


def _lost_lines(contingency: Entry) -> set[str]:
    for key in ("Affected generators", "Affected units"):
        if contingency.listed(key, []):
            contingency.refuse(key, "chp secures a market against the loss of lines, not of generators")
    names = set(map(str, contingency.listed("Affected lines", [])))
    if len(names) > 1:
        contingency.refuse("Affected lines", f"names {len(names)} lines; only one can be lost at a time")
    return names
