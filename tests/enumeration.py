"""Reference answers by enumeration: list a unit's commitments, and write each one's dispatch as an LP.

It reads the case's fields directly and shares nothing with the model.
"""

from itertools import groupby, product

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from chp.verification.rows.reading import Reading


class Unit:
    def __init__(self, read, g):
        self.read, self.g, self.steps = read, g, read.steps

    def __getitem__(self, name):
        return self.read[name][self.g]

    def commitments(self):
        """Yield each on/off pattern that availability and minimum times allow, with its switching cost."""
        most = self["power_max"] * self["availability"]
        free = bool(self["committable"])
        can = ((most > 0) & (most >= self["power_min"] - 1e-9)) | (not free)
        must = (self["must_run"] & (most > 0)) | (not free)
        rules = {
            name: self[name]
            for name in ("min_up_time", "min_down_time", "startup_cost", "shutdown_cost", "initial_hours")
        }
        types = [
            (h, c)
            for h, c in zip(self["start_type_hours"], self["start_type_cost"], strict=True)
            if np.isfinite(h)
        ]
        was_on = bool(self["initial_on"]) or not free
        allowed = [[bit for bit in (0, 1) if (can[t] if bit else not must[t])] for t in range(self.steps)]
        for pattern in product(*allowed):
            cost, t = 0.0, -1
            for number, (state, spell) in enumerate(groupby((was_on, *pattern))):
                length = len(list(spell))
                hours = length * self.read.step
                if number == 0:  # the first spell began before the horizon, and `was_on` is no step
                    hours += rules["initial_hours"] - self.read.step
                t += length
                if t == self.steps:
                    yield np.array(pattern), cost
                elif hours < rules["min_up_time" if state else "min_down_time"] - 1e-9:
                    break
                elif state:
                    cost += rules["shutdown_cost"][t]
                else:
                    reached = [c for i, (h, c) in enumerate(types) if i == 0 or hours >= h]
                    cost += rules["startup_cost"][t] + (reached[-1] if reached else 0)

    def dispatch(self, on):
        """Return A x <= b and bounds over (power, three reserves, cost) by step. None if it cannot stop."""
        steps, step = self.steps, self.read.step
        field = {
            name: self[name] for name in self.read.case.data_vars if "generator" in self.read.case[name].dims
        }
        power, up, down, _, cost = np.eye(5 * steps).reshape(5, steps, -1)
        most, least, before = (
            field["power_max"] * field["availability"],
            field["power_min"],
            field["initial_power"],
        )
        was_on = [bool(field["initial_on"]) or not field["committable"], *on]
        if was_on[0] and not on[0]:
            too_high = (least[0] if np.isnan(before) else before) > min(
                field["shutdown_limit"], field["shutdown_power_limit"]
            )
            if too_high or before < field["shutdown_power_min"]:
                return None
        rows, points = [], self["curve_power"][np.isfinite(self["curve_power"])]
        for t in np.flatnonzero(on):
            rows += [(power[t] + up[t], most[t]), (down[t] - power[t], -least[t])]
            if not was_on[t]:
                rows += [(power[t] + up[t], field["startup_limit"]), (-power[t], -field["startup_power_min"])]
            else:
                previous, start = (power[t - 1], 0) if t else (0, before)
                rows += [(power[t] + up[t] - previous, field["ramp_up"] * step + start)]
                rows += [(previous - power[t] + down[t], field["ramp_down"] * step - start)]
            if t + 1 < steps and not on[t + 1]:
                rows += [
                    (power[t] + up[t], field["shutdown_limit"]),
                    (power[t], field["shutdown_power_limit"]),
                ]
                rows += [(-power[t], -field["shutdown_power_min"])]
            values = self["curve_cost"][: len(points), t]
            slopes = np.diff(values) / np.diff(points)
            lines = list(zip(slopes, values[:-1] - slopes * points[:-1], strict=True)) or [(0, 0)]
            for slope, intercept in lines:
                rows += [
                    (
                        (slope + field["marginal_cost"][t]) * power[t] - cost[t],
                        -intercept - field["no_load_cost"][t],
                    )
                ]
        rows = [(0 * power[0], 0)] + [(row, side) for row, side in rows if np.isfinite(side)]
        usual = np.inf if field["committable"] else 0
        caps = [
            np.nan_to_num(field[f"reserve_{way}_max"], nan=usual, posinf=np.inf) for way in ("up", "down")
        ]
        standing = np.minimum(field["reserve_non_spinning_max"], most) * (most >= least - 1e-9) * (1 - on)
        upper = np.concatenate(
            [
                np.where(on, np.inf, 0),
                *(np.where(on, cap, 0) for cap in caps),
                standing.clip(0),
                np.where(on, np.inf, 0),
            ]
        )
        lower = np.concatenate([np.where(on, -np.inf, 0), np.zeros(3 * steps), np.where(on, -np.inf, 0)])
        return np.array([row for row, _ in rows]), np.array([side for _, side in rows]), lower, upper

    def polytopes(self):
        return [
            (polytope, cost) for on, cost in self.commitments() if (polytope := self.dispatch(on)) is not None
        ]

    def best_profit(self, prices):
        """Return the best profit at prices per MWh by (product, time), or -inf if it has no schedule."""
        loss, best = np.concatenate([-prices * self.read.hours, self.read.hours[None]]).ravel(), -np.inf
        for (matrix, side, lower, upper), cost in self.polytopes():
            solution = linprog(loss, matrix, side, bounds=np.column_stack([lower, upper]))
            if solution.status == 0:
                best = max(best, -solution.fun - cost)
        return best


def hull_value(case):
    """One LP: a weight for every commitment of every generator, and the rest of the market written out.

    The network is in bus angles. Fuels are left to their own tests.
    """
    read, lp = Reading(case), _Lp()
    steps, zones, hours = read.steps, len(read.zones), read.hours
    supply = [[] for _ in range(zones)]
    held = {kind: [[] for _ in range(zones)] for kind in ("up", "down", "non_spinning")}
    for g, zone in enumerate(read.zone_of("generator_zone")):
        weights = []
        for (matrix, side, lower, upper), cost in Unit(read, g).polytopes():
            weights.append(weight := lp.add(1, 0, 1, cost))
            x = lp.add(
                5 * steps, np.where(np.isinf(lower), lower, 0), np.inf, np.append(np.zeros(4 * steps), hours)
            )
            lp.rows([(matrix, x), (-side[:, None], weight)], -np.inf, 0)
            finite = np.isfinite(upper)
            lp.rows([(1, x[finite]), (-upper[finite, None], weight)], -np.inf, 0)
            for account, part in zip((supply, *held.values()), x.reshape(5, steps), strict=False):
                account[zone].append((1, part))
        lp.rows([(1, column) for column in weights], 1, 1)
    for z in range(zones):
        lost_load = np.fmin(read["lost_load_price"][z], read["price_cap"])
        most, floor = read["demand"][z].clip(0), read["price_floor"]
        if read["price_taker"][z]:
            most, lost_load, floor = np.inf, read["observed_price"][z], read["observed_price"][z]
        supply[z] += [
            (1, lp.add(steps, 0, most, lost_load * hours)),
            (-1, lp.add(steps, 0, np.inf, -floor * hours)),
        ]
    for b, zone in enumerate(read.zone_of("bid_zone")):
        supply[zone].append((-1, lp.add(steps, 0, read["bid_quantity"][b], -read["bid_price"][b] * hours)))
    for k, (start, end) in enumerate(zip(read.zone_of("link_from"), read.zone_of("link_to"), strict=True)):
        low, high = read["link_flow_min"][k], read["link_capacity"][k]
        for source, sink, least, most in ((start, end, low, high), (end, start, -high, -low)):
            flow = lp.add(steps, least.clip(0), most.clip(0), read["link_cost"][k] * hours)
            supply[source].append((-1, flow))
            supply[sink].append((read["link_efficiency"][k], flow))
    angle = [lp.add(steps, -np.inf, np.inf, 0) for _ in range(zones)]
    for k, (start, end) in enumerate(zip(read.zone_of("line_from"), read.zone_of("line_to"), strict=True)):
        present = read["line_in_service"][k] > 0
        most, open_ended = np.where(present, read["line_capacity"][k], 0), np.where(present, 0, np.inf)
        flow = lp.add(steps, -most, most, 0)
        lp.rows(
            [(read["line_reactance"][k], flow), (-1, angle[start]), (1, angle[end])], -open_ended, open_ended
        )
        supply[start].append((-1, flow))
        supply[end].append((1, flow))
    position = {z: lp.add(steps, -np.inf, np.inf, 0) for z in np.flatnonzero(read["zone_region"] != "")}
    for z, net_position in position.items():
        supply[z].append((-1, net_position))
        lp.rows(
            [(1, other) for i, other in position.items() if read["zone_region"][i] == read["zone_region"][z]],
            0,
            0,
        )
    for ptdf, ram in zip(read["branch_ptdf"], read["branch_ram"], strict=True):
        lp.rows([(ptdf[z], net_position) for z, net_position in position.items()], -np.inf, ram)
    for s, zone in enumerate(read.zone_of("storage_zone")):
        supply[zone] += _store(
            lp,
            {
                name[8:]: read[name][s]
                for name in {*case.data_vars, "storage_end_value"}
                if name.startswith("storage_")
            },
            read,
        )
    for z in range(zones):
        lp.rows(supply[z], *[read["demand"][z] - read["exogenous_supply"][z]] * 2)
    names = (f"requirement_{name}" for name in ("reserve", "zones", "quantity", "penalty"))
    for kind, where, quantity, penalty in zip(*map(read.__getitem__, names), strict=True):
        short = (1, lp.add(steps, 0, np.inf, np.fmin(penalty, read["price_cap"]) * hours))
        lp.rows([short, *(term for z in np.flatnonzero(where) for term in held[kind][z])], quantity, np.inf)
    return lp.solve()


def _store(lp, store, read):
    steps, dt = read.steps, read.step
    charge, discharge, spill = (
        lp.add(steps, 0, store[most], store[f"{name}_cost"] * read.hours)
        for name, most in (("charge", "charge_max"), ("discharge", "discharge_max"), ("spill", "inflow"))
    )
    level = lp.add(
        steps,
        np.fmax(store["level_min"], store["target"]),
        np.fmin(store["capacity"], store["target"]),
        -store["end_value"] * (np.arange(steps) == steps - 1),
    )
    given = np.nan_to_num(store["initial_level"])
    first = lp.add(
        1,
        *((0, np.inf) if store["cyclic"] and np.isnan(store["initial_level"]) else (given, given)),
        store["end_value"],
    )
    if store["cyclic"]:
        lp.rows([(1, first), (-1, level[-1:])], 0, 0)
    before = (-((1 - store["loss"]) ** dt), np.append(first, level[:-1]))
    flows = [
        (-dt * store["charge_efficiency"], charge),
        (dt / store["discharge_efficiency"], discharge),
        (dt, spill),
    ]
    lp.rows([(1, level), before, *flows], dt * store["inflow"], dt * store["inflow"])
    return [(1, discharge), (-1, charge)]


class _Lp:
    def __init__(self):
        self.columns, self.entries, self.sides, self.width, self.height = [], [], [], 0, 0

    def add(self, count, *lower_upper_cost):
        self.columns.append([np.broadcast_to(values, count) for values in lower_upper_cost])
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, terms, lower, upper):
        """A term is (matrix, columns), or (factors, columns) for a diagonal."""
        for factor, columns in terms:
            matrix = factor if np.ndim(factor) == 2 else np.diag(np.broadcast_to(factor, len(columns)))
            row, column = np.nonzero(matrix)
            self.entries.append((matrix[row, column], row + self.height, columns[column]))
        self.sides.append([np.broadcast_to(side, len(matrix)) for side in (lower, upper)])
        self.height += len(matrix)

    def solve(self):
        lower, upper, cost = np.hstack(self.columns)
        value, row, column = (np.concatenate(parts) for parts in zip(*self.entries, strict=True))
        matrix, (low, high) = (
            sp.csr_array((value, (row, column)), shape=(self.height, self.width)),
            np.hstack(self.sides),
        )
        rows, side = sp.vstack([matrix, -matrix], format="csr"), np.concatenate([high, -low])
        solution = linprog(
            cost, rows[np.isfinite(side)], side[np.isfinite(side)], bounds=np.column_stack([lower, upper])
        )
        assert solution.status == 0, solution.message
        return solution.fun
