"""What a reader must know first about a result: what it is, whether it is proven, and anything alarming."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics import clock, digest, selection, totals
from chp.analysis.statistics.imbalances import european_imbalances, imbalances_in
from chp.analysis.statistics.rule_table import days_cut_short, gains, rule_table
from chp.errors import counted, first_few
from chp.results.noise import LARGE_AMOUNT, POWER_NOISE, PRICE_TOLERANCE
from chp.results.of_constraints import by_constraint, violation_names

_NAMED, _RULES_NAMED = 8, 4
_EXACT = 1e-8
_SUBJECTS = {"prices": "these prices are", "schedule": "this schedule is"}
_REMEDIES = {
    "time_limit": "Allow more time with --time-limit.",
    "iteration_limit": "Raise --iteration-limit.",
    "stalled": "Rounding keeps the gap open; if it is small enough for you, ask for that gap.",
}

_NEGLIGIBLE_SCHEDULE_GAP = 1e-12
_VIOLATION_NOISE = 1e-6
_HALF_A_CENT = 0.00501  # published prices are rounded
_ALARMING_DOUBT_SHARE = 1e-4  # of the schedule's cost


def title(result: xr.Dataset) -> str:
    return str(result.attrs.get("name") or result.attrs.get("case_file", ""))


def rule_name(result: xr.Dataset) -> str:
    rule = str(result.attrs.get("rule", "given"))
    return {"convex-hull": "convex hull", "european": "European"}.get(rule, rule)


def scope(result: xr.Dataset) -> str:
    """Say what was priced: how many zones, generators and so on, and when."""
    sizes = {str(dim): size for dim, size in result.sizes.items() if size}
    zones = ("bus", "buses") if "line" in sizes else ("zone",)
    parts = [counted(sizes["zone"], *zones)] if "zone" in sizes else []
    parts += [
        counted(sizes[dim], dim)
        for dim in ("generator", "tranche", "order", "scenario", "day")
        if dim in sizes
    ]
    parts += [counted(sizes["time"], "step")] if "time" in sizes else []
    if (local := clock.wall_clock(result)) is not None and local.notnull().any():
        time = pd.DatetimeIndex(local.values.ravel())
        parts[-1] += f" from {time.min():%d %b %Y %H:%M} {result.attrs.get('timezone', '')}".rstrip()
    return ", ".join(parts)


def unfinished(result: xr.Dataset) -> dict[str, str]:
    """Return the status of each part of a result that is not optimal, keyed by that part in words."""
    named = (("status", "this result"), ("prices_status", "the prices"), ("schedule_status", "the schedule"))
    states = {subject: str(result.attrs[name]) for name, subject in named if name in result.attrs}
    if "prices_status" in result.attrs:
        del states["this result"]
    if result.attrs.get("chp_kind") == "study":
        return {
            f"the {'schedule' if stage == 'schedule' else f'{stage} run'} of day {day}": status
            for day, stage, status, _ in days_cut_short(result).itertuples(index=False)
        }
    if "status" in result and result["status"].ndim == 2:
        states |= {
            f"{rule} in scenario {scenario}": status
            for (scenario, rule), status in result["status"].transpose("scenario", "rule").to_series().items()
            if status != "left out"
        }
    elif "status" in result and result["status"].ndim == 1:
        dim = result["status"].dims[0]
        if (result["status"] != "optimal").any():
            states.pop("this result", None)
        for at, label in enumerate(selection.names(result[dim].values)):
            states |= _statuses_of_part(result, at, f"{dim} {label}")
    elif "status" in result and result["status"].ndim == 0:
        states["this result"] = str(result["status"].item())
    return {subject: status for subject, status in states.items() if status not in ("optimal", "given")}


def _statuses_of_part(result: xr.Dataset, at: int, name: str) -> dict[str, str]:
    """Return the status of a rule, scenario or day. A day's prices and schedule may each have their own."""
    if "prices_status" in result and "schedule_status" in result:
        prices, schedule = (str(result[f"{what}_status"].values[at]) for what in ("prices", "schedule"))
        if prices != schedule:
            return {f"the prices of {name}": prices, f"the schedule of {name}": schedule}
    return {name: str(result["status"].values[at])}


def not_optimal(result: xr.Dataset) -> str:
    """Return a report's sentence on the parts that are not optimal, or "" if there are none."""
    short = [f"{subject} ({status.replace('_', ' ')})" for subject, status in unfinished(result).items()]
    return f"Not optimal: {first_few(short, _NAMED)}." if short else ""


def status_line(result: xr.Dataset) -> str:
    """Return a summary's status line: the status as it is spelt, what it means, and what to do."""
    short, attrs = unfinished(result), result.attrs
    if not short:
        return f"Status: {attrs.get('status', 'optimal')}. {proof(result)}".strip()
    subjects = {"this result": _SUBJECTS.get(attrs.get("chp_kind", ""), "this result is")}
    subjects |= {subject: f"{subject} are" for subject in short if subject.startswith("the prices")}
    told = [
        f"{status} ({subjects.get(subject, subject + ' is')} not optimal)"
        for subject, status in short.items()
    ]
    gap = f" The gap is {attrs['gap']:.1e}." if "gap" in attrs and "this result" in short else ""
    return f"Status: {first_few(told, 3)}.{gap} {_REMEDIES.get(next(iter(short.values())), '')}".strip()


def proof(result: xr.Dataset) -> str:
    """Say what `optimal` means for this kind of result."""
    attrs = result.attrs
    kind, rule = str(attrs.get("chp_kind")), str(attrs.get("rule"))
    if kind == "schedule":
        if attrs.get("status") == "given":
            return "This schedule was given, so nothing is proven of its cost."
        by = (
            f" by more than {100 * attrs['gap']:.2g}%"
            if attrs.get("gap", 0) > _NEGLIGIBLE_SCHEDULE_GAP
            else ""
        )
        return f"It is proven that no schedule is better{by}."
    by = f", by more than {attrs['upper_bound'] - attrs['lower_bound']:,.6g}" if is_loose(result) else ""
    if kind != "prices" and attrs.get("tol", 0) > _EXACT:
        by = f", to a tolerance of {attrs['tol']:g}"
    claims = {
        "convex-hull": f"no other prices need less uplift{by}",
        "european": "no outcome under this rule has more welfare",
    }
    where = {"prices": "", "days": ", for each day with its look-ahead,", "scenarios": ", for each of them,"}
    return f"It is proven{where[kind]} that {claims[rule]}." if rule in claims and kind in where else ""


def is_loose(result: xr.Dataset) -> bool:
    """Whether the bounds on the hull value differ by more than the default tolerance allows."""
    return "upper_bound" in result.attrs and result.attrs["gap"] > _EXACT


def is_convexified(result: xr.Dataset) -> bool:
    """Whether units may be partly on. Days in sequence and settlements always have a real schedule."""
    real = result.attrs.get("chp_kind") in ("days", "settlement")
    return result.attrs.get("rule") in ("convex-hull", "relaxed") and not real


def imbalances_are_unknown(result: xr.Dataset) -> bool:
    """Whether the search stopped early, so that shed and spill are only what its prices leave over."""
    return (
        is_convexified(result)
        and "status" not in result
        and result.attrs.get("status", "optimal") != "optimal"
    )


def alarms(result: xr.Dataset) -> Iterator[str]:
    """Yield alarms: uplift in doubt, imbalances, stores that waste energy, prices at the cap or floor."""
    yield from _alarming_doubt(result)
    if days := result.attrs.get("netted_days"):
        yield f"Make-whole is netted across {days} days. To pay it for each day, use chp days --rules."
    if not imbalances_are_unknown(result):
        present = {
            name: text for name, text in imbalances_in(result).items() if (result[name] > POWER_NOISE).any()
        }
        energy = (
            f"{float((result[name] * clock.weights(result)).sum()):,.6g} MWh of {text}"
            for name, text in present.items()
        )
        if present:
            yield f"In all {', and '.join(energy)}."
        for name in violation_names(result):
            for constraint, missed in by_constraint(result[name], name.removesuffix("_violation")):
                if (most := float(abs(missed).max())) > _VIOLATION_NOISE:
                    yield f"The constraint '{constraint}' is broken at its penalty, by up to {most:,.6g}."
    for text, power in european_imbalances(result).items():
        yield f"The European outcome has {float((power * clock.weights(result)).sum()):,.6g} MWh of {text}."
    if "storage_charge" in result and not imbalances_are_unknown(result):
        yield from _stores_running_both_ways(result)
    if digest.has(result, "energy_price") and "price_cap" in result.attrs:
        price = digest.own_part(result)["energy_price"]
        for name, sign in (("cap", 1), ("floor", -1)):
            limit = result.attrs[f"price_{name}"]
            if hits := int((sign * (price - limit) >= -PRICE_TOLERANCE * abs(limit)).sum()):
                beyond = " or beyond" if (sign * (price - limit) > PRICE_TOLERANCE * abs(limit)).any() else ""
                yield f"{counted(hits, 'price is', 'prices are')} at the {name} of {limit:,.6g}{beyond}."


def uplift_in_doubt(result: xr.Dataset) -> float | None:
    """Return the largest uplift in doubt under any rule, or None for a result of an earlier release."""
    if "uplift_in_doubt" not in result:
        return None
    doubt = totals.comparable_days(result)["uplift_in_doubt"]
    return float((doubt.sum("day") if "day" in doubt.dims else doubt).max())


def doubt_in_words(result: xr.Dataset) -> str:
    if (doubt := uplift_in_doubt(result)) is None:
        return ""
    whose = "the rules'" if "rule" in result.dims else "this"
    if not round(doubt, 2):
        return f"No better schedule could lower {whose} uplift."
    return f"A better schedule might remove up to {doubt:,.2f} of {whose} uplift."


def _alarming_doubt(result: xr.Dataset) -> Iterator[str]:
    if not (doubt := uplift_in_doubt(result)) or not round(doubt, 2):
        return
    cost = totals.comparable_days(result)["schedule_cost"]
    name, size = cost_or_welfare(result, float((cost.sum("day") if "day" in cost.dims else cost).min()))
    if doubt > _ALARMING_DOUBT_SHARE * abs(size):
        share = f", which is {100 * doubt / abs(size):.2g}% of the {name}" if size else ""
        yield (
            f"The uplift in doubt is {doubt:,.2f}{share}. It may come from the schedule and not the market. "
            f"To tell, {'run the study' if 'day' in result.dims else 'commit'} with a smaller gap."
        )


def _stores_running_both_ways(result: xr.Dataset) -> Iterator[str]:
    both = result["storage_charge"].clip(max=result["storage_discharge"])
    if not (both > POWER_NOISE).any():
        return
    energy = float((both * clock.weights(result)).sum())
    names = selection.names(
        np.atleast_1d(both["storage"])[(both > POWER_NOISE).any(selection.other_dims(both, "storage"))]
    )
    who = f"The store {names[0]} charges and discharges"
    if len(names) > 1:
        who = f"{len(names):,} stores, such as {names[0]}, charge and discharge"
    yield f"{who} at once, by {energy:,.6g} MWh in all. Storage may do so where losing energy pays."


def price_figures(result: xr.Dataset) -> dict[str, float]:
    """Return the mean, the lowest and the highest price of the zones that the market prices."""
    priced = digest.own_part(result)
    return {
        "Mean price by load" if digest.has_load(priced) else "Mean price": float(digest.mean_price(priced)),
        "Lowest price": float(priced["energy_price"].min()),
        "Highest price": float(priced["energy_price"].max()),
    }


def cost_or_welfare(result: xr.Dataset, cost: float) -> tuple[str, float]:
    """Return ("cost", cost), or ("welfare", -cost) where buyers' bids count against the cost."""
    return ("welfare", 0.0 - cost) if result.attrs.get("has_buyers") else ("cost", cost)


def matches_in_words(result: xr.Dataset) -> str:
    """Say how many of an exchange's published prices a book's prices reproduce, rule by rule."""
    if "observed_price" not in result or not result.sizes.get("tranche") or "scenario" in result.dims:
        return ""
    priced = result.drop_sel(zone=selection.price_takers(result))
    miss = abs(priced["energy_price"] - priced["observed_price"])
    if not (published := int(priced["observed_price"].broadcast_like(priced["time"]).count())):
        return ""
    matches, subject = (miss <= _HALF_A_CENT).sum(["zone", "time"]), counted(published, "published price")
    if "rule" in matches.dims:
        by_rule = matches.to_series().sort_values(ascending=False, kind="stable")
        listed = ", ".join(f"{rule} {number:,}" for rule, number in by_rule.items())
        return f"Matches to the cent, of the {subject}: {listed}."
    off = f" The others are off by up to {float(miss.max()):,.2f}." if matches < published else ""
    return f"They match {int(matches):,} of the {subject} to the cent.{off}"


def welfare_against_uplift(result: xr.Dataset) -> str:
    """Set the welfare that the European rule gives up against the uplift that hull pricing pays."""
    if "price_difference" not in result or result["lost_welfare"].dims != ("rule",):
        return ""
    european = result.sel(rule="european")
    hull = result.sel(rule="convex-hull")
    money = selection.currency(result)
    lost, difference = round(float(european["lost_welfare"]), 2) + 0, np.abs(result["price_difference"])
    welfare = f"gives up {lost:,.2f} {money} of" if lost >= 0 else f"finds {-lost:,.2f} {money} more"
    return (
        f"The European rule {welfare} welfare, and makes no side payments, which leaves "
        f"{round(float(european['total_uplift']), 2) + 0:,.2f} {money} of lost opportunity unpaid. "
        f"Convex hull pricing keeps {'that welfare' if lost >= 0 else 'the schedule'}, and pays "
        f"{round(float(hull['total_uplift']), 2) + 0:,.2f} {money} of uplift. Their prices differ by "
        f"{float(difference.mean()):,.2f} {money}/MWh on average, "
        f"and by {float(difference.max()):,.2f} at most."
    )


def bills_in_words(result: xr.Dataset, against: str) -> str:
    """Give the bill under one rule, and how much more or less it is under the others."""
    table, money, opening = rule_table(result), selection.currency(result), "Consumers"
    if "day" in result.dims:
        if not (days := totals.comparable_days(result).sizes["day"]):
            return "On no day has every rule given prices, so their bills cannot be compared."
        which = " on which every rule has prices" if days < result.sizes["day"] else ""
        opening = f"Over the {counted(days, 'day')}{which}, consumers"
    bill, make_whole = table["bill"], table["make-whole"]
    decimals = 0 if bill.abs().max() >= LARGE_AMOUNT else 2
    text = f"{opening} pay {bill[against]:,.{decimals}f} {money} under {against}, "
    text += f"of which {round(make_whole[against], decimals) + 0:,.{decimals}f} is make-whole."

    def compared(rule: str) -> str:
        if not (more := round(bill[rule] - bill[against], decimals)):
            return f"the same under {rule}"
        share = f" ({more / abs(bill[against]):+.1%})" if bill[against] else ""
        return f"{abs(more):,.{decimals}f} {'less' if more < 0 else 'more'} under {rule}{share}"

    others = bill.drop(against).dropna()
    if len(others) > _RULES_NAMED:
        hull = others.index.intersection(["convex-hull"])
        named = list(dict.fromkeys([*hull, others.idxmin(), others.idxmax()]))
        rest = f" The {len(others) - len(named)} other rules lie between these."
        return f"{text} They pay {_in_turn(map(compared, named))}.{rest}"
    return text + (f" They pay {_in_turn(map(compared, others.index))}." if len(others) else "")


def _in_turn(phrases: Iterable[str]) -> str:
    *first, last = phrases
    return f"{', '.join(first)}, and {last}" if first else last


def winners_in_words(result: xr.Dataset, against: str) -> str:
    """Say who gains and who loses most under hull pricing, or else under the first other rule."""
    if not (others := [rule for rule in selection.names(result["rule"].values) if rule != against]):
        return ""
    rule = "convex-hull" if "convex-hull" in others else others[0]
    has_technologies = "technology" in result.coords and bool((result["technology"] != "").any())
    gain = gains(result, "technology" if has_technologies else "participant", against)[rule].round(2)
    decimals = 0 if gain.abs().max() >= LARGE_AMOUNT else 2
    sides = ("gains", gain.idxmax, gain.max()), ("loses", gain.idxmin, -gain.min())
    largest = [f"{who()} {what} most ({size:,.{decimals}f})" for what, who, size in sides if size > 0]
    return f"By a change from {against} to {rule}, {_in_turn(largest)}." if largest else ""
