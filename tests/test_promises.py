"""Programs written for an earlier release still run. `tests/io` holds the same for its files."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

import chp
from chp.cli.parser import build_parser
from chp.model.market import Market
from chp.scheduling.goal import default_gap

# Written once for each release by `surface()`, and never changed.
RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


# These default to None, and the case decides. For any case of a release, that gives the release's default.
BY_THE_CASE = {"chp.commit gap", "chp.price_days gap", "chp commit --gap", "chp days --gap"}


def parameters(member):
    try:
        listed = inspect.signature(member).parameters.values()
    except ValueError:
        return []
    return [[parameter.name, parameter.kind.name, repr(parameter.default)] for parameter in listed]


def flags(parser):
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for command in action.choices.values():
                yield from flags(command)
        else:
            for name in action.option_strings or [action.dest]:
                yield f"{parser.prog} {name}", [repr(action.default), repr(action.nargs)]


def surface():
    """Every public callable with its parameters, and every flag with its default."""
    modules = map(import_module, ("chp", "chp.benchmark", "chp.formulations", "chp.methods"))
    members = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    accessor = type(chp.read("example1").chp)
    members |= {
        f"accessor.{name}": member for name, member in vars(accessor).items() if not name.startswith("_")
    }
    calls = {name: parameters(member) for name, member in members.items() if callable(member)}
    return {"calls": calls, "flags": dict(flags(build_parser()))}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_call_and_flag_of_a_release_still_works(release):
    then, now = json.loads(release.read_text()), surface()
    for name, (default, count) in then["flags"].items():
        assert now["flags"][name] == ["None" if name in BY_THE_CASE else default, count], name
    assert default_gap(Market(chp.read("example2"))) == 1e-3
    for name, old in then["calls"].items():
        new = now["calls"][name]
        old = [
            [key, kind, "None" if f"{name} {key}" in BY_THE_CASE else default] for key, kind, default in old
        ]
        by_position = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(by_position)] == by_position, name
        assert all(parameter in new for parameter in old), name
        assert all(parameter in old or parameter[2] != repr(inspect.Parameter.empty) for parameter in new), (
            name
        )


def test_a_program_of_the_first_release():
    from chp.benchmark import methods
    from chp.formulations import BigM, Formulation
    from chp.methods import Kelley

    case = chp.read("example2")
    schedule = chp.commit(case, formulation=Formulation(ramps=BigM()), solver="highs")
    prices = chp.price(case, "convex-hull", method=Kelley(), start=7, progress=lambda row: row.lower_bound)
    assert (schedule.cost, prices.lower_bound, prices.chp_format) == (950, 837.5, 1)
    assert chp.settle(case, schedule, prices).total_uplift == 112.5
    assert methods(case, ["level"]).status.item() == "optimal"
    # A result's own units do not make it unfit for another field.
    assert chp.price(case.assign(ramp_up=schedule.power.max("time") + 99)).lower_bound == 837.5


def test_a_program_of_the_second_release(tmp_path):
    """It reads coordinates as variables, and looks up its extension's variables in linopy's model."""

    def rooftops(model, case):
        return model.add_variables(0, 4, coords=[case.indexes["time"]], name="sun"), 0

    plant = {"zone": "a", "power_max": 50, "marginal_cost": 10, "technology": "coal"}
    case = chp.make_case(
        demand={"a": [10, 20], "b": [5, 5]},
        step_hours=24,
        generators={"plant": plant},
        lines={"ab": {"from": "a", "to": "b", "reactance": 1, "capacity": 9}},
    )
    options = {"extensions": [chp.ConvexParticipant("roofs", rooftops, "b")]}
    days = chp.price_days(case, look_ahead=0, gap=0, **options)
    assert days.status.values.tolist() == ["optimal"] * 2
    assert days.roofs_sun.values.tolist() == [4, 4]
    assert days.power.groupby(days.technology).sum().values.tolist() == [[11, 21]]
    assert days[["line_from", "line_to"]].to_dataframe().to_numpy().tolist() == [["a", "b"]]
    assert days["generator_zone"].to_series().to_dict() == {"plant": "a"}
    assert chp.commitment_model(case, **options).variables["sun"].upper.max() == 4
    tomorrow = case.assign(initial_power=days.power.isel(time=-1, drop=True), initial_on=True)
    tomorrow["line_capacity"] = days.line_flow + 1
    tomorrow["technology"].loc["plant"] = "lignite"
    assert chp.commit(tomorrow, **options).technology.item() == "lignite"
    chp.write(days, tmp_path / "days.xlsx")
    both = chp.price_scenarios({"one": case, "two": case})
    assert both.line_from.dims == ("line",)
    book = chp.read("auction")
    compared = chp.compare(book, rules=["european", "convex-hull"])
    assert compared.lost_welfare.sel(rule="european") == pytest.approx(4000)
    assert compared.european_tranche_accepted.where(compared.tranche_side == "sell").sum() > 0
