"""The time that extensions add to a case. python benchmarks/open_market.py [STUDY ...]"""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import pglib, pglib_names, run, show

import chp


def _beside_plain(name: str, case: xr.Dataset, extensions: Sequence[Any], repeats: int) -> xr.Dataset:
    """Time a case without and with extensions, in turns so that a drift in speed hits both."""
    runs = [(chp.price(case), chp.price(case, extensions=extensions)) for _ in range(repeats)]
    plain, extended = (statistics.median(pair[side].solve_seconds for pair in runs) for side in (0, 1))
    result = runs[-1][1]
    figures = {"status": result.status, "iterations": result.sizes["iteration"], "seconds": extended}
    show(name, figures | {"times the plain case's": extended / plain})
    return result


def _binding_rows(case: xr.Dataset) -> list[chp.PricedConstraint]:
    """Synthetic data: inertia is in proportion to size, and emission rates are random. Both rows bind."""
    plain, rng = chp.price(case), np.random.default_rng(0)
    size = case.power_max.max("time") if "time" in case.power_max.dims else case.power_max
    held = size * case.committable * rng.uniform(2, 7, len(size)) / 1000
    tonnes = size.copy(data=rng.uniform(0.3, 1.0, len(size))) * case.committable
    least, most = (
        float((plain.commitment * held).sum("generator").median()),
        0.95 * float((plain.power * tonnes).sum()),
    )
    return [
        chp.PricedConstraint(
            "inertia", lambda market: (market.generators.commitment * held).sum("generator") >= least
        ),
        chp.PricedConstraint("co2", lambda market: (market.generators.power * tonnes).sum() <= most),
    ]


def rows() -> None:
    """An inertia row at the median of what the fleet holds anyway, and emissions capped at 95%."""
    for name in pglib_names("ferc"):
        case = pglib(name)
        result = _beside_plain(name, case, _binding_rows(case), repeats=3)
        show(
            "",
            {
                "hours with an inertia price": int((result.inertia_price > 0).sum()),
                "co2": float(result.co2_price),
            },
        )


def _batteries(least_share: float) -> chp.Participant:
    """50 synthetic batteries, which charge or discharge, at no less than this share of their power."""
    rng, names = np.random.default_rng(0), pd.RangeIndex(50, name="battery")
    power, duration, efficiency = (
        xr.DataArray(rng.uniform(*ends, 50), [names]) for ends in ((20, 200), (1, 6), (0.8, 0.95))
    )

    def rule(model: Any, case: xr.Dataset) -> chp.Offer:
        axes = [names, case.indexes["time"]]
        charging, selling = (
            model.add_variables(binary=True, coords=axes, name=n) for n in ("charging", "selling")
        )
        charge, sold, level = (
            model.add_variables(0, coords=axes, name=n) for n in ("charge", "sold", "level")
        )
        model.add_constraints(charging + selling <= 1)
        for flow, mode in ((charge, charging), (sold, selling)):
            model.add_constraints(flow <= power * mode)
            model.add_constraints(flow >= least_share * power * mode)
        model.add_constraints(level <= power * duration)
        model.add_constraints(level == (1 * level).shift(time=1).fillna(0) + efficiency * charge - sold)
        return chp.Offer(sold - charge, 1 * sold)

    return chp.Participant("fleet", rule)


def batteries() -> None:
    """50 batteries with modes, without and with a minimum power."""
    for name in pglib_names("ferc"):
        for least_share in (0.0, 0.2):
            _beside_plain(f"{name}, {least_share:.0%}", pglib(name), [_batteries(least_share)], repeats=1)


if __name__ == "__main__":
    run(rows, batteries)
