"""Seeded synthetic files in Egret's format, with every feature that chp reads."""

import numpy as np


def over_time(values):
    return {"data_type": "time_series", "values": list(values)}


def random_file(seed, steps=6):
    rng, buses = np.random.default_rng(seed), ["a", "b", "c"]
    minutes = int(rng.choice([60, 60, 30]))

    def series(low, high):
        return over_time(np.round(rng.uniform(low, high, steps), 1).tolist())

    generators = {f"g{n}": _thermal(rng, n, steps, minutes / 60) | {"bus": buses[n % 3]} for n in range(6)}
    generators["wind"] = {
        "generator_type": "renewable",
        "bus": "b",
        "p_min": 0.0,
        "p_max": series(0, 40),
        "p_cost": 1.5,
    }
    generators["old"] = generators["g1"] | {"in_service": False}
    branches = {
        start + end: {
            "from_bus": start,
            "to_bus": end,
            "reactance": rng.uniform(0.05, 0.2),
            "branch_type": "line",
        }
        | {"rating_long_term": rng.uniform(30, 70), "angle_diff_min": -180, "angle_diff_max": 180}
        for start, end in ("ab", "bc", "ca", "ba")
    }
    branches["bc"] |= {
        "branch_type": "transformer",
        "transformer_tap_ratio": 1.1,
        "transformer_phase_shift": 1.5,
    }
    branches["ca"] |= {"violation_penalty": 25.0}
    branches["ba"] |= {"planned_outage": over_time((rng.random(steps) < 0.3).tolist())}
    ramps = {f"ramp_{way}_{side}_60min": 100.0 for way in ("up", "down") for side in ("input", "output")}
    coefs = {"data_type": "coefs", "values": {"generator": {"g1": 1.0, "wind": 0.5}, "storage": {"s": 1.0}}}
    elements = {
        "bus": {bus: {"base_kv": 230.0} for bus in buses},
        "area": {"north": {"non_spinning_reserve_requirement": series(0, 10)}},
        "load": {
            "town": {"bus": "a", "p_load": series(40, 120)},
            "spread": {
                "bus": {"data_type": "load_distribution_factor", "values": {"b": 0.3, "c": 0.7}},
                "p_load": series(80, 160),
            },
            "mill": {"bus": "c", "p_load": series(5, 20), "p_price": series(20, 60)},
        },
        "shunt": {"coil": {"bus": "b", "shunt_type": "fixed", "gs": 2.0, "bs": 0.0}},
        "generator": generators,
        "storage": {
            "s": {
                "bus": "a",
                "energy_capacity": 30.0,
                "max_charge_rate": 10.0,
                "max_discharge_rate": 12.0,
                **ramps,
            }
            | {
                "charge_efficiency": 0.9,
                "retention_rate_60min": 0.98,
                "discharge_cost": 1.0,
                "end_state_of_charge": 0.4,
            }
        },
        "branch": branches,
        "dc_branch": {"cable": {"from_bus": "a", "to_bus": "c", "rating_long_term": 8.0}},
        "interface": {
            "cut": {
                "lines": ["ab", "ca"],
                "line_orientation": [1, -1],
                "minimum_limit": -25.0,
                "maximum_limit": 30.0,
                "violation_penalty": 12.0,
            }
        },
        "security_constraint": {
            "cap": {
                "security_constraint_type": "pg",
                "upper_bound": series(50, 90),
                "coefs": coefs,
                "violation_penalty": 30.0,
            }
        },
        "fuel_supply": {
            "pipe": {
                "fuel_supply_type": "instantaneous",
                "fuel_available": series(300 * minutes / 60, 800 * minutes / 60),
            }
        },
    }
    system = {
        "time_keys": [str(t + 1) for t in range(steps)],
        "time_period_length_minutes": minutes,
        "baseMVA": 100.0,
    }
    system |= {"reference_bus": "a", "reference_bus_angle": 0.0, "load_mismatch_cost": 2000.0}
    system |= {"reserve_requirement": series(5, 30), "non_spinning_reserve_requirement": series(5, 25)}
    # Egret counts what the mill and the shunt draw as reserve, so a file has them or the requirement.
    if seed % 2:
        del system["reserve_requirement"]
    else:
        del elements["load"]["mill"], elements["shunt"]
    return {"elements": elements, "system": system}


def _thermal(rng, number, steps, hours):
    low, high, on = (
        float(rng.integers(10, 25)),
        float(rng.integers(60, 100)),
        bool(number < 2 or rng.random() < 0.4),
    )
    down = int(rng.integers(1, 3))
    unit = {
        "generator_type": "thermal",
        "p_min": low,
        "p_max": high,
        "area": "north" if number % 3 else "south",
    }
    unit |= {
        "ramp_up_60min": rng.uniform(40, 90),
        "ramp_down_60min": rng.uniform(60, 90),
        "shutdown_cost": rng.uniform(0, 30),
    }
    unit |= {
        "min_up_time": rng.uniform(0, 3),
        "min_down_time": down,
        "non_fuel_no_load_cost": rng.uniform(0, 80),
    }
    unit |= {
        "initial_status": int(rng.integers(1, 4)) * (1 if on else -1),
        "initial_p_output": low + 5 if on else 0.0,
    }
    if number % 2:
        unit |= {"startup_capacity": low + 10, "shutdown_capacity": low + 20}
    if number > 2:
        unit |= {"fast_start": True, "non_spinning_capacity": 15.0, "non_spinning_cost": rng.uniform(0, 3)}

    def piecewise(kind, slope):
        points = [
            [low + 2, slope * low],
            [50.0, slope * 50],
            [high - 5, slope * 50 + 1.4 * slope * (high - 55)],
        ]
        points[0][1] = slope * 50 - 0.9 * slope * (48 - low)
        return {"data_type": f"{kind}_curve", f"{kind}_curve_type": "piecewise", "values": points}

    if number == 0:
        return unit | {
            "p_fuel": piecewise("fuel", 8.0),
            "fuel_cost": 2.5,
            "startup_fuel": [[down, 20.0]],
            "fuel_supply": "pipe",
        }
    unit |= {"startup_cost": [[down, 50.0], [down + 1.4, 180.0]], "non_fuel_startup_cost": 10.0}
    if number == 1:
        fixed = over_time([1, 1, None, None, 0, None, *[None] * steps][:steps]) if hours == 1 else None
        return unit | {
            "p_cost": piecewise("cost", rng.uniform(20, 40)),
            "fixed_commitment": fixed,
            "min_up_time": 1,
        }
    if number == 2:
        return unit | {"p_cost": over_time(piecewise("cost", slope) for slope in rng.uniform(20, 40, steps))}
    values = {"0": rng.uniform(0, 200), "1": rng.uniform(20, 45), "2": rng.uniform(0, 0.1)}
    curve = {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": values}
    return (
        unit
        | {"p_cost": curve}
        | ({"p_max": over_time(high - rng.integers(0, 3, steps) * 5.0)} if number == 3 else {})
    )
