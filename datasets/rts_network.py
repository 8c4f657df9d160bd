"""Put a pglib-uc rts_gmlc case on the 73-bus RTS-GMLC network.

Kept for those who call it: chp.read takes the whole RTS-GMLC folder, with its own series and reserves.

python datasets/rts_network.py CASE.json --network DIR -o nodal.nc

The AC branches carry their continuous rating and the DC link is left out. Each unit stands at the
bus that starts its name, demand is split by the buses' MW Load, and reserve stays system-wide.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import chp


def add_network(case: xr.Dataset, folder: str | Path) -> xr.Dataset:
    try:
        buses = pd.read_csv(Path(folder, "bus.csv"), dtype={"Bus ID": str}).set_index("Bus ID")
        lines = pd.read_csv(Path(folder, "branch.csv"), dtype={"From Bus": str, "To Bus": str}).set_index(
            "UID"
        )
    except (OSError, ValueError, KeyError) as error:
        raise chp.InputError(f"cannot read bus.csv and branch.csv: {error}", folder) from error
    share = xr.DataArray(buses["MW Load"].rename_axis("zone") / buses["MW Load"].sum())
    nodal = case.drop_dims("zone").assign_coords(line=lines.index.to_numpy(object))
    nodal = nodal.assign(
        demand=share * case["demand"].sum("zone"),
        generator_zone=("generator", [str(name).partition("_")[0] for name in case["generator"].values]),
        line_from=("line", lines["From Bus"].to_numpy(object)),
        line_to=("line", lines["To Bus"].to_numpy(object)),
        line_reactance=("line", lines["X"].to_numpy(float)),
        line_capacity=("line", lines["Cont Rating"].to_numpy(float)),
    )
    chp.check(nodal)
    return nodal


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case")
    parser.add_argument("--network", required=True, help="the folder that holds bus.csv and branch.csv")
    parser.add_argument("-o", "--output", required=True)
    args = parser.parse_args()
    try:
        chp.write(add_network(chp.read(args.case), args.network), args.output)
    except chp.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
