"""The evidence of an explanation, in words."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.explain.cause import NEGLIGIBLE_CONGESTION_SHARE
from chp.analysis.statistics.imbalances import imbalances_in
from chp.errors import first_few
from chp.results.noise import POWER_NOISE

# A list is cut short past this many; the Dataset has them all.
_FEW, _PLANS = 8, 4

_REMOTE_LIMIT_SHARE = 1e-6  # a limit is not listed if its effect is below this share of its price


def evidence(explanation: xr.Dataset, time: pd.Index, status: str, *, has_units: bool) -> str:
    """Return the lines that follow the cause."""
    lines = [""]
    congestion = float(explanation.get("congestion_component", 0))
    if abs(congestion) > NEGLIGIBLE_CONGESTION_SHARE * abs(explanation.energy_price):
        energy = float(explanation.energy_component)
        lines.append(f"Of that, {energy:.6g} is energy and {congestion:.6g} congestion.")
    if status != "optimal":
        lines.append(f"The search ended {status}, so what follows is approximate.")
    if has_units:
        lines += _mixing_units(explanation, time)
    return "\n".join([*lines, *_marginal(explanation), *_limits(explanation)])


def imbalance_text(prices: xr.Dataset, step: int) -> str:
    """Say what is shed, spilled or short in the step. After an unfinished search that is not known."""
    if prices.attrs["status"] != "optimal":
        return ""
    lines = []
    for name, what in imbalances_in(prices).items():
        amount = prices[name].isel(time=step).to_series()
        lines += _first_lines(
            [
                f"  {member}: {power:,.6g} MW of {what}"
                for member, power in amount[amount > POWER_NOISE].items()
            ]
        )
    return "\n".join(["\n\nNot balanced in this step:", *lines]) if lines else ""


def _mixing_units(explanation: xr.Dataset, time: pd.Index) -> Iterator[str]:
    plans = explanation.drop_dims(["time", "marginal", "limit"]).to_dataframe()
    plans["spells"] = [spells_in_words(on, time) for on in explanation.plan_commitment.values]
    switching = plans.plan_mixes_commitment.astype(bool)
    if switching.any():
        yield "\nUnits that are only partly needed near this step. Each earns the same on all its plans:"
    else:
        yield "\nNo unit is only partly needed near this step."
    units = list(plans[switching].groupby("plan_generator", sort=False))
    for name, mixed in units[:_FEW]:
        yield f"  {name} ({mixed.plan_zone.iloc[0]}), profit {round(mixed.plan_profit.iloc[0], 2) + 0:,.2f}"
        yield from _weighted_spells(mixed)
    if len(units) > _FEW:
        yield f"  ... and {len(units) - _FEW:,} more"
    if _is_spread(explanation):
        yield "Their costs might be spread over the steps in other ways; chp ranges shows how far."
    if len(others := list(map(str, plans.plan_generator[~switching].unique()))):
        yield f"\nUnits that earn the same at several outputs: {first_few(others, _FEW)}"


def _weighted_spells(plans: pd.DataFrame) -> Iterator[str]:
    """Yield a line for each of a unit's heaviest plans. Those that differ only in output count as one."""
    alike = sorted(plans.groupby("spells", sort=False), key=lambda group: -group[1].plan_weight.sum())
    for spells, same in alike[:_PLANS]:
        yield f"    {same.plan_weight.sum():6.1%}  {spells}{_recovered(same.iloc[0])}"
    if rest := alike[_PLANS:]:
        yield f"    {sum(same.plan_weight.sum() for _, same in rest):6.1%}  {len(rest):,} more"


def _is_spread(explanation: xr.Dataset) -> bool:
    """Whether some unit is only partly needed in more than one step."""
    by_unit = pd.DataFrame(explanation.plan_commitment.values).groupby(explanation.plan_generator.values)
    return bool(((by_unit.max() != by_unit.min()).sum(axis=1) > 1).any())


def _recovered(plan: pd.Series) -> str:
    costs = {
        "start-up": plan.plan_startup_cost,
        "no-load": plan.plan_no_load_cost,
        "shut-down": plan.plan_shutdown_cost,
    }
    listed = ", ".join(f"{cause} {cost:,.2f}" for cause, cost in costs.items() if abs(cost) > 0.005)
    return f"; recovers {listed}" if listed else ""


def _marginal(explanation: xr.Dataset) -> Iterator[str]:
    if explanation.sizes["marginal"]:
        yield "\nMarginal in this step:"
    rows = zip(
        explanation.marginal.values,
        explanation.marginal_zone.values,
        explanation.marginal_price.values,
        strict=True,
    )
    yield from _first_lines([f"  {name} ({zone}) at {price:.6g}" for name, zone, price in rows])


def _limits(explanation: xr.Dataset) -> Iterator[str]:
    if explanation.sizes["limit"]:
        yield "\nLimits that bind:"
    negligible = _REMOTE_LIMIT_SHARE * np.abs(explanation.limit_price.values)
    is_remote = np.abs(explanation.limit_effect.values) <= negligible
    columns = (explanation[f"limit{name}"].values[~is_remote] for name in ("", "_kind", "_price", "_effect"))
    for kind, limits in groupby(zip(*columns, strict=True), lambda row: row[1]):
        yield from _first_lines(
            [f"  {kind} {name}{_worth(kind, price, effect)}" for name, _, price, effect in limits]
        )
    if is_remote.any():
        names = explanation.limit.values[is_remote]
        yield f"  line {first_few(names, 3)}: this moves the prices at other buses only"


def _worth(kind: str, price: float, effect: float) -> str:
    adds = "" if np.isnan(effect) else f", which adds {round(effect, 9) + 0:+.6g} here"
    return "" if np.isnan(price) else f": {price:.6g} per {'unit' if kind == 'constraint' else 'MWh'}{adds}"


def _first_lines(lines: list[str]) -> list[str]:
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
    opening = "on"
    if not has_dates:
        opening = "on in step" if on.sum() == 1 else "on in steps"
    more = f" and in {len(spells) - _FEW:,} more runs" if len(spells) > _FEW else ""
    return f"{opening} {', '.join(spells[:_FEW])}{more}"
