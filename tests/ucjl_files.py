"""A small synthetic file in the format of UnitCommitment.jl."""


def instance():
    line = {"Source bus": "west", "Target bus": "east", "Susceptance (S)": 10, "Normal flow limit (MW)": 35}
    return {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 2},
        "Buses": {"west": {"Load (MW)": 0}, "east": {"Load (MW)": [100, 30]}},
        "Generators": {
            "wind": {"Bus": "west", "Type": "Profiled", "Cost ($/MW)": 10, "Maximum power (MW)": [200, 150]},
            "gas": {
                "Bus": "east",
                "Type": "Thermal",
                "Production cost curve (MW)": [20, 60, 100],
                "Production cost curve ($)": [1000, 3000, 5000],
                "Startup costs ($)": [1000],
                "Startup delays (h)": [1],
                "Initial status (h)": -5,
                "Initial power (MW)": 0,
                "Reserve eligibility": ["spin"],
            },
        },
        "Reserves": {"spin": {"Type": "spinning", "Amount (MW)": 0}},
        "Transmission lines": {name: line | {"Emergency flow limit (MW)": 40} for name in ("l1", "l2")},
        "Contingencies": {"c1": {"Affected lines": ["l1"]}},
    }
