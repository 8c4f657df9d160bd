"""The evidence of an explanation, in words."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.explain.cause import NEGLIGIBLE_CONGESTION_SHARE
from chp.analysis.statistics.imbalances import imbalances_in
from chp.results.noise import POWER_NOISE

# A list is cut short past this many; the Dataset has them all.
_FEW, _PLANS = 8, 4

_REMOTE_LIMIT_SHARE = 1e-6  # a limit is not listed if its effect is below this share of its price


def evidence(found: xr.Dataset, time: pd.Index, status: str, *, has_units: bool) -> str:
    """The lines that follow the cause."""
    lines = [""]
    if abs(congestion := float(found.get("congestion_component", 0))) > NEGLIGIBLE_CONGESTION_SHARE * abs(
        found.energy_price
    ):
        lines.append(
            f"Of that, {float(found.energy_component):.6g} is energy and {congestion:.6g} congestion."
        )
    if status != "optimal":
        lines.append(f"The search ended {status}, so what follows is approximate.")
    return "\n".join(
        [*lines, *(_mixing_units(found, time) if has_units else ()), *_marginal(found), *_limits(found)]
    )


def imbalance_text(prices: xr.Dataset, step: int) -> str:
    """What is shed, spilled or short in the step. An unfinished search cannot tell."""
    lines = []
    for name, what in imbalances_in(prices).items() if prices.attrs["status"] == "optimal" else ():
        amount = prices[name].isel(time=step).to_series()
        lines += _first_few(
            [
                f"  {member}: {power:,.6g} MW of {what}"
                for member, power in amount[amount > POWER_NOISE].items()
            ]
        )
    return "\n".join(["\n\nNot balanced in this step:", *lines]) if lines else ""


def _mixing_units(found: xr.Dataset, time: pd.Index) -> Iterator[str]:
    plans = found.drop_dims(["time", "marginal", "limit"]).to_dataframe()
    plans["spells"] = [spells_in_words(on, time) for on in found.plan_commitment.values]
    switching = plans.plan_mixes_commitment.astype(bool)
    if switching.any():
        yield "\nUnits that are only partly needed near this step. Each earns the same on all its plans:"
    else:
        yield "\nNo unit is only partly needed near this step."
    units = list(plans[switching].groupby("plan_generator", sort=False))
    for name, own in units[:_FEW]:
        yield f"  {name} ({own.plan_zone.iloc[0]}), profit {round(own.plan_profit.iloc[0], 2) + 0:,.2f}"
        yield from _weighted_spells(own)
    if len(units) > _FEW:
        yield f"  ... and {len(units) - _FEW:,} more"
    if _is_spread(found):
        yield "Their costs might be spread over the steps in other ways; chp ranges shows how far."
    if len(others := list(map(str, plans.plan_generator[~switching].unique()))):
        more = f" and {len(others) - _FEW:,} more" if len(others) > _FEW else ""
        yield f"\nUnits that earn the same at several outputs: {', '.join(others[:_FEW])}{more}"


def _weighted_spells(plans: pd.DataFrame) -> Iterator[str]:
    """One unit's heaviest plans. Those that differ only in output count as one."""
    alike = sorted(plans.groupby("spells", sort=False), key=lambda each: -each[1].plan_weight.sum())
    for spells, same in alike[:_PLANS]:
        yield f"    {same.plan_weight.sum():6.1%}  {spells}{_recovered(same.iloc[0])}"
    if rest := alike[_PLANS:]:
        yield f"    {sum(same.plan_weight.sum() for _, same in rest):6.1%}  {len(rest):,} more"


def _is_spread(found: xr.Dataset) -> bool:
    """Whether some unit is only partly needed in more than one step."""
    by_unit = pd.DataFrame(found.plan_commitment.values).groupby(found.plan_generator.values)
    return bool(((by_unit.max() != by_unit.min()).sum(axis=1) > 1).any())


def _recovered(plan: pd.Series) -> str:
    costs = {
        "start-up": plan.plan_startup_cost,
        "no-load": plan.plan_no_load_cost,
        "shut-down": plan.plan_shutdown_cost,
    }
    listed = ", ".join(f"{cause} {cost:,.2f}" for cause, cost in costs.items() if abs(cost) > 0.005)
    return f"; recovers {listed}" if listed else ""


def _marginal(found: xr.Dataset) -> Iterator[str]:
    if found.sizes["marginal"]:
        yield "\nMarginal in this step:"
    rows = zip(found.marginal.values, found.marginal_zone.values, found.marginal_price.values, strict=True)
    yield from _first_few([f"  {name} ({zone}) at {price:.6g}" for name, zone, price in rows])


def _limits(found: xr.Dataset) -> Iterator[str]:
    if found.sizes["limit"]:
        yield "\nLimits that bind:"
    is_remote = np.abs(found.limit_effect.values) <= _REMOTE_LIMIT_SHARE * np.abs(found.limit_price.values)
    columns = (found[f"limit{name}"].values[~is_remote] for name in ("", "_kind", "_price", "_effect"))
    for kind, limits in groupby(zip(*columns, strict=True), lambda row: row[1]):
        yield from _first_few(
            [f"  {kind} {name}{_worth(kind, price, effect)}" for name, _, price, effect in limits]
        )
    if is_remote.any():
        names = found.limit.values[is_remote]
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        yield f"  line {', '.join(names[:3])}{more}: this moves the prices at other buses only"


def _worth(kind: str, price: float, effect: float) -> str:
    adds = "" if np.isnan(effect) else f", which adds {round(effect, 9) + 0:+.6g} here"
    return "" if np.isnan(price) else f": {price:.6g} per {'unit' if kind == 'constraint' else 'MWh'}{adds}"


def _first_few(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _FEW + 1 else [*lines[:_FEW], f"  ... and {len(lines) - _FEW:,} more"]


def spells_in_words(on: np.ndarray, time: pd.Index) -> str:
    """Return "off", or "on" and the steps."""
    has_dates = isinstance(time, pd.DatetimeIndex)
    names = time.strftime("%d %b %H:%M") if has_dates else time.astype(str)
    edges = np.flatnonzero(np.diff(1 * on, prepend=0, append=0)).reshape(-1, 2)
    one, several = ("at {0}", "from {0} through {1}") if has_dates else ("{0}", "{0} through {1}")
    spells = [
        (several if end - begin > 1 else one).format(names[begin], names[end - 1]) for begin, end in edges
    ]
    if not spells:
        return "off"
    opening = "on" if has_dates else "on in step" if on.sum() == 1 else "on in steps"
    more = f" and in {len(spells) - _FEW:,} more runs" if len(spells) > _FEW else ""
    return f"{opening} {', '.join(spells[:_FEW])}{more}"
