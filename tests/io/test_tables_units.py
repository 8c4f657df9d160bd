import pytest

from chp.case.schema import FIELDS
from chp.io.tables.units import fits, is_unit


@pytest.mark.parametrize(
    ("unit", "right", "wrong"),
    [
        ("MW", ["mW", "MWe", "MW_el"], ["GW", "MWh", "MW_th", "MW/"]),
        ("currency/MWh", ["€", "lei/MWh", "Fr. per MWh", "$/MWh_el"], ["k€/MWh", "EUR/kWh", "EUR/MWh_th"]),
        ("currency/MWh fuel", ["EUR/MWh", "EUR/MWh_th"], ["EUR/MWh_el", "EUR/GJ"]),
        ("MWh fuel/MWh", ["MWh_th/MWh_el"], ["MWh_el/MWh_th", "%", "1"]),
        ("fraction", ["p.u.", "-", "1"], ["%", "start", "MW/MW"]),
        ("currency", ["EUR/start"], ["EUR/h"]),
    ],
)
def test_a_header_must_have_the_fields_own_unit(unit, right, wrong):
    assert [given for given in (*right, *wrong) if fits(given, unit)] == right


def test_every_unit_of_the_schema_fits_itself():
    assert all(fits(field.unit, field.unit) for field in FIELDS.values())


def test_a_code_that_is_also_a_place_is_no_unit():
    assert (is_unit("MAD"), is_unit("PLN")) == (False, True)
