"""Messages about another tool's input use that tool's keys."""

import copy
import json
import pickle
import re
import warnings
from functools import reduce
from operator import getitem

import pytest

import chp
from chp.case.schema import FIELDS
from tests.io.test_pglib import sample
from tests.ucjl_files import instance

OWN_NAMES = re.compile(rf"\b({'|'.join(name for name in FIELDS if '_' in name)})\b")


def messages(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", chp.InputWarning)
        try:
            action()
        except chp.InputError as error:
            return [str(problem) for problem in error.problems]
    return [str(warning.message) for warning in caught if warning.category is chp.InputWarning]


def saved(folder, content):
    (folder / "day.json").write_text(json.dumps(content))
    return folder / "day.json"


def numbers_in(node, keys=()):
    if isinstance(node, dict | list):
        for key, inner in node.items() if isinstance(node, dict) else enumerate(node):
            yield from numbers_in(inner, (*keys, key))
    elif isinstance(node, int | float):
        yield keys


def with_storage():
    store = {"Bus": "east", "Maximum level (MWh)": 9, "Last period minimum level (MWh)": 1}
    for way in ("charge", "discharge"):
        store |= {f"Maximum {way} rate (MW)": 5, f"{way.title()} cost ($/MW)": 1}
    return instance() | {"Storage units": {"pond": store}}


@pytest.mark.parametrize("content", [with_storage(), sample()], ids=["ucjl", "pglib"])
def test_messages_about_bad_numbers_use_no_field_name_of_chp(tmp_path, content):
    told = []
    for *keys, last in numbers_in(content):
        for value in (-1, 0, 1e14):
            changed = copy.deepcopy(content)
            reduce(getitem, keys, changed)[last] = value
            told += messages(lambda changed=changed: chp.read(saved(tmp_path, changed)))
    assert len(told) > 20
    assert [text for text in told if set(OWN_NAMES.findall(text)) - {"must_run"} or "zone" in text] == []


def test_a_warning_is_given_once_and_keeps_the_files_keys(tmp_path):
    content = instance()
    content["Generators"]["gas"]["Shutdown limit (MW)"] = 5
    with pytest.warns(chp.InputWarning, match=r"day.json: Shutdown limit \(MW\) of generator 'gas'") as first:
        case = chp.read(saved(tmp_path, content))
    for later in (case, case.copy(deep=True), pickle.loads(pickle.dumps(case))):
        assert messages(lambda later=later: chp.price(chp.resample(chp.window(later, hours=1), 0.5))) == []
    assert messages(lambda: chp.check(case)) == [str(first[0].message)] == [chp.price(case).warnings]


def test_a_bad_edit_is_reported_by_the_field_that_was_edited(tmp_path):
    case = chp.read(saved(tmp_path, instance()))
    with pytest.raises(chp.InputError, match="min_up_time of generator 'wind'"):
        chp.price(case.assign(min_up_time=-1))


def test_keys_depend_on_the_member_and_labels_are_left_alone(tmp_path):
    content = instance()
    content["Generators"]["wind"] |= {"Minimum power (MW)": 500, "Bus": "power_max"}
    assert messages(lambda: chp.read(saved(tmp_path, content))) == [
        "Bus of generator 'wind': unknown bus 'power_max'",
        "Minimum power (MW) of generator 'wind', time 1: 500 MW is above Maximum power (MW), 200 MW"
        " (and 1 more)",
    ]


def test_a_field_of_the_case_is_not_taken_for_a_key_of_pglib(tmp_path):
    content = sample()
    content["thermal_generators"]["G"]["ramp_up"] = 5
    with pytest.raises(chp.InputError, match="'ramp_up' of generator 'G': not a pglib-uc field"):
        chp.read(saved(tmp_path, content))


def test_messages_about_a_network_use_pypsas_attributes():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", "a")
    network.add(
        "Generator", "oil", bus="a", p_nom=10, p_min_pu=0.5, committable=True, ramp_limit_start_up=0.1
    )
    assert messages(lambda: chp.price(chp.read(network))) == [
        "ramp_limit_start_up * p_nom of generator 'oil': 1 MW is below p_min_pu * p_nom, 5 MW, "
        "so the unit can never start"
    ]
    network.add("Store", "vague", bus="a", e_nom=1)
    network.stores["e_min_pu"] = float("nan")
    assert messages(lambda: chp.read(network)) == ["Store 'vague': e_min_pu must be a number, not nan"]
    network.remove("Store", "vague")
    network.add("Store", "tank", bus="a", e_nom=1, e_initial=2)
    network.add("StorageUnit", "lake", bus="a", p_nom=1, state_of_charge_initial=2)
    network.add("Link", "ring", bus0="a", bus1="a")
    assert messages(lambda: chp.read(network)) == [
        "bus1 of link 'ring': is the same bus as bus0",
        "state_of_charge_initial of storage 'lake': is above max_hours * p_nom (MWh)",
        "e_initial of storage 'tank': is above e_max_pu * e_nom (MWh)",
    ]
