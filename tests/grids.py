"""Seeded random grids, and a second model of them: angles and a power flow for each outage, all in one LP."""

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

import chp
from chp.case import arrays
from tests.synthetic import random_unit, without_stuck_units


def random_lines(rng, buses, steps):
    """A mesh with parallel lines, negative reactances and spurs, and at times a second island."""

    def maybe(chance, value):
        return value if rng.random() < chance else None

    apart = 2 if len(buses) > 5 and rng.random() < 0.3 else 0  # the buses of the second island
    main = buses[: len(buses) - apart]
    ends = [(main[rng.integers(i)], main[i]) for i in range(1, len(main))]
    ends += [tuple(rng.choice(main, 2, replace=False).tolist()) for _ in range(len(main) - 1)]
    ends += [tuple(buses[-2:])] * apart
    soft = rng.choice([0, 0.5, 1])
    lines = {}
    for i, (start, end) in enumerate(ends):
        capacity = rng.uniform(15, 60) * (rng.uniform(0.8, 1.2, steps) if rng.random() < 0.3 else 1)
        lines[f"l{i}"] = {
            "from": start,
            "to": end,
            "reactance": rng.uniform(0.2, 1) * (-0.1 if rng.random() < 0.08 else 1),
            "capacity": maybe(0.85, capacity),
            "emergency_capacity": maybe(0.6, capacity * rng.choice([0.9, 1.2, 1.5, np.inf])),
            "overload_price": maybe(soft, rng.uniform(5, 200)),
            "contingency": rng.random() < 0.7,
            "phase_shift": maybe(0.1, rng.uniform(-2, 2, steps)),
            "in_service": maybe(0.1, rng.random(steps) < 0.6),
        }
    return lines


def random_grid(seed, *, buses=6, units=5, steps=3):
    rng, names = np.random.default_rng(seed), [f"b{i}" for i in range(buses)]
    generators = {f"g{i}": random_unit(rng, steps) | {"zone": rng.choice(names)} for i in range(units)}
    for bus in rng.choice(names, 3, replace=False):
        offer = {"power_max": rng.uniform(30, 120), "marginal_cost": rng.uniform(10, 120, steps)}
        generators[f"convex {bus}"] = offer | {"zone": bus, "committable": False}
    zones = {bus: {"lost_load_price": 300} if rng.random() < 0.4 else {} for bus in names}
    parts = {}
    if rng.random() < 0.4:
        parts["reserve"] = rng.uniform(0, 10, steps)
    if rng.random() < 0.3:
        parts["storage"] = {"s": {"zone": names[1], "capacity": 30, "charge_max": 9, "discharge_max": 12}}
    if rng.random() < 0.3:
        link = {"from": names[0], "to": names[-1], "capacity": 12, "flow_min": -8}
        parts["links"] = {"dc": link | {"efficiency": rng.choice([1, 0.95])}}
    if rng.random() < 0.2:
        zones[names[2]] = {"price_taker": True, "observed_price": rng.uniform(20, 60, steps)}
    if rng.random() < 0.2:
        zones[names[0]]["region"] = zones[names[-1]]["region"] = "core"
        parts["branches"] = {side: {"ptdf": {names[0]: side}, "ram": 7} for side in (1, -1)}
    case = chp.make_case(
        demand={bus: rng.uniform(5, 50, steps) * (rng.random() < 0.7) for bus in names},
        zones=zones,
        generators=generators,
        lines=random_lines(rng, names, steps),
        price_cap=1000,
        price_floor=-500,
        step_hours=rng.choice([1, 0.25]),
        **parts,
    )
    return without_stuck_units(case)


def states(case, step):
    """Yield (lost line, lines in service, limits) for the base case and each outage that islands no bus."""
    start, end = (arrays.positions(case, f"line_{side}") for side in ("from", "to"))
    normal, emergency, present = (
        arrays.values(case, f"line_{name}")[:, step]
        for name in ("capacity", "emergency_capacity", "in_service")
    )

    def islands(lines):
        graph = nx.MultiGraph(list(zip(start[lines], end[lines], strict=True)))
        graph.add_nodes_from(range(case.sizes["zone"]))
        return nx.number_connected_components(graph)

    yield None, present, normal
    for lost in np.flatnonzero(arrays.values(case, "line_contingency") & present):
        left = present & (np.arange(len(start)) != lost)
        if islands(left) == islands(present):
            yield lost, left, np.where(np.isnan(emergency), normal, emergency)


def leaving(case):
    start, end = (arrays.positions(case, f"line_{side}") for side in ("from", "to"))
    buses = np.eye(case.sizes["zone"])
    return buses[start] - buses[end]


def power_flow(case, step, present, injection):
    susceptance = present / case.line_reactance.values
    ends, shift = leaving(case), arrays.values(case, "line_phase_shift")[:, step]
    angles = np.linalg.pinv(ends.T * susceptance @ ends) @ (injection + ends.T @ (susceptance * shift))
    return susceptance * (ends @ angles - shift)


def written_out(case):
    """Return the case without its lines, and options that add the full grid model as a participant."""
    (buses, steps), lines, ends = case.demand.shape, case.sizes["line"], leaving(case)
    every = [(step, *state) for step in range(steps) for state in states(case, step)]
    width = buses * steps + lines * steps + buses * len(every)
    export, overload, angle = np.split(np.eye(width), np.cumsum([buses * steps, lines * steps]))
    export, overload = export.reshape(buses, steps, width), overload.reshape(lines, steps, width)
    rows, sides = [], []
    for (step, _, present, limit), angles in zip(every, angle.reshape(-1, buses, width), strict=True):
        susceptance = present / case.line_reactance.values
        flow = susceptance[:, None] * ends @ angles
        pushed, limited = (
            susceptance * arrays.values(case, "line_phase_shift")[:, step],
            present & (limit < np.inf),
        )
        for sign in (1, -1):
            rows += [sign * (ends.T @ flow - export[:, step]), (sign * flow - overload[:, step])[limited]]
            sides += [sign * ends.T @ pushed, (limit + sign * pushed)[limited]]
    price = arrays.values(case, "line_overload_price")
    is_overload, is_soft = overload.any(axis=(0, 1)), overload[~np.isnan(price)].any(axis=0)
    cost = np.tensordot(np.nan_to_num(price) * arrays.hours(case), overload, 2)

    def grid(model, _):
        column = [pd.RangeIndex(width, name="column")]
        lower, upper = np.where(is_overload, 0, -np.inf), np.where(is_overload & ~is_soft, 0, np.inf)
        x = model.add_variables(xr.DataArray(lower, column), xr.DataArray(upper, column), name="grid_x")
        row = [pd.RangeIndex(sum(map(len, sides)), name="row")]
        left = (x * xr.DataArray(np.vstack(rows), row + column)).sum("column")
        model.add_constraints(left <= xr.DataArray(np.concatenate(sides), row), name="grid_rows")
        supply = x * xr.DataArray(-export, [case.indexes["zone"], case.indexes["time"], *column])
        return supply.sum("column"), (x * xr.DataArray(cost, column)).sum()

    return case.drop_dims("line"), {"extensions": [chp.ConvexParticipant("grid", grid)]}
