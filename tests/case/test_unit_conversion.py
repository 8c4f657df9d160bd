import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chp
from chp.case.decimals import widened
from chp.case.schema import FIELDS
from chp.case.units import parse
from chp.case.validate import validate
from chp.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::chp.errors.InputWarning")

CASE = chp.make_case(
    demand=5,
    generators={"g": {"power_max": 900, "heat_rate": {"gas": 2}}},
    fuels={"gas": {"price": 30}},
    storage={"s": {"capacity": 10, "discharge_max": 1, "inflow": 1}},
)


def stated(name, value, units, case=CASE):
    return case.assign({name: xr.full_like(case[name], value).assign_attrs(units=units)})


@pytest.mark.parametrize(
    ("name", "value", "units", "expected"),
    [
        ("demand", 0.07, "GW", 70),
        ("demand", 1500, "kilowatts", 1.5),
        ("storage_capacity", 1.1, "GWh", 1100),
        ("storage_capacity", 7200, "MJ", 2),
        ("min_up_time", 20, "minutes", 1 / 3),
        ("min_down_time", 2, "d", 48),
        ("ramp_up", 3, "MW min-1", 180),
        ("marginal_cost", 0.057, "EUR/kWh", 57),
        ("marginal_cost", 4.5, "ct/kWh", 45),
        ("startup_cost", 2, "k€", 2000),
        ("availability", 70, "%", 0.7),
        ("storage_loss", 2, "percent per hour", 0.02),
        ("heat_rate", 9, "GJ/MWh", 2.5),
        ("fuel_co2", 202, "kg CO2/MWh_th", 0.202),
    ],
)
def test_a_unit_is_converted_once_and_with_a_warning(name, value, units, expected):
    with pytest.warns(InputWarning, match=f"{name}: converted from {units} to"):
        case = validate(stated(name, value, units))
    assert validate(case)[name].item() == expected


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("demand", ["MW", "mw", "[MW]", "megawatt", "MWe", "MW_el", "MWh/h", b"MW", ""]),
        ("storage_capacity", ["MW h", "MW*h", "megawatt-hours", "Mwh"]),
        ("marginal_cost", ["€/MWh", "$ / MWh", "GBP MWh^-1", "euros per megawatt hour", "USD/(MW.h)"]),
        ("availability", ["1", 1, "p.u.", "per unit", "-", "MW/MW"]),
        ("min_up_time", ["hours", "hr", "hrs"]),
        ("co2_price", ["EUR/tCO2", "EUR/tonne"]),
    ],
)
def test_other_spellings_of_the_right_unit(name, spellings):
    for units in spellings:
        assert validate(stated(name, 0.5, units))[name].item() == 0.5


@pytest.mark.parametrize(
    ("name", "units"),
    [
        *(("demand", units) for units in ("MWh", "%", "mW", "K", "MW/", "10 MW")),
        ("marginal_cost", "EUR/MW"),
        ("storage_loss", "%/day"),
        ("heat_rate", "%"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(name, units):
    with pytest.raises(chp.InputError, match=f"{name}: its units, '{units}', do not convert to"):
        validate(stated(name, 0.5, units))


def test_every_unit_of_the_schema_is_understood():
    assert {field.unit for field in FIELDS.values() if not parse(field.unit)} == {"", "any one unit"}


def test_currencies_must_agree():
    dollars = stated("marginal_cost", 1, "$/MWh")
    assert validate(stated("startup_cost", 1, "USD", dollars)).startup_cost == 1
    for mixed in (stated("startup_cost", 1, "EUR", dollars), dollars.assign_attrs(currency="€")):
        with pytest.raises(chp.InputError, match="use one currency"):
            validate(mixed)


def test_a_field_may_be_worked_out_from_one_in_another_unit():
    with xr.set_options(keep_attrs=True):
        case = validate(CASE.assign(ramp_up=CASE.power_max / 2))
    assert (case.ramp_up.item(), case.ramp_up.units) == (450, "MW/h")


def test_make_case_heeds_units_and_durations():
    unit = {"power_max": 9, "min_up_time": np.timedelta64(90, "m"), "min_down_time": pd.Timedelta(days=1)}
    with pytest.warns(InputWarning, match="demand: converted from kW"):
        case = chp.make_case(demand=xr.DataArray([500, 250], attrs={"units": "kW"}), generators={"g": unit})
    assert case.demand.values.tolist() == [[0.5, 0.25]]
    assert (case.min_up_time, case.min_down_time) == (1.5, 24)


def test_a_float32_is_the_decimal_that_it_prints_as():
    rng = np.random.default_rng(0)
    values = (rng.standard_normal(20_000) * 10.0 ** rng.integers(-8, 12, 20_000)).astype(np.float32)
    values[:4] = 0, np.inf, 0.7, 1000
    assert widened(values).tolist() == [float(str(value)) for value in values]


@pytest.mark.parametrize("form", [np.asarray, list, pd.Series, xr.DataArray])
def test_float32_in_make_case(form):
    plants = pd.DataFrame({"power_max": np.float32([0.3])}, ["g"])
    case = chp.make_case(demand=form(np.float32([0.1, 0.7])), generators=plants, price_cap=np.float32(99.9))
    assert (case.demand.values.tolist(), case.power_max.item(), case.price_cap) == ([[0.1, 0.7]], 0.3, 99.9)


def test_zone_numbers_beside_a_blank_in_a_dataframe():
    plants = pd.DataFrame({"zone": [4, None], "power_max": 1})
    assert chp.make_case(demand={4: 1}, generators=plants).generator_zone.values.tolist() == ["4", "4"]


def read_or_opened(case, path):
    """The case as it comes back through each of the two ways to read a file that xarray wrote."""
    case.to_netcdf(path)
    yield lambda: chp.read(path)
    yield lambda: validate(xr.load_dataset(path))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("ramp_up", CASE.power_max / 2),
        ("startup_cost", CASE.power_max * 3),
        ("storage_charge_max", CASE.storage_capacity / 4),
        ("min_up_time", CASE.availability * 2),
    ],
)
def test_a_unit_that_xarray_copied_does_not_spoil_a_file(tmp_path, name, values):
    for read in read_or_opened(CASE.assign({name: values}), tmp_path / "case.nc"):
        with pytest.warns(InputWarning, match=f"case.nc: {name}: its units, '{values.units}', look copied"):
            case = read()
        assert (validate(case)[name].item(), case[name].units) == (values.item(), FIELDS[name].unit)


def test_a_unit_that_the_user_stated_in_a_file_still_counts(tmp_path):
    for read in read_or_opened(stated("ramp_up", 2, "MW/min"), tmp_path / "minutes.nc"):
        with pytest.warns(InputWarning, match="converted from MW/min"):
            assert read().ramp_up == 120
    own_file = xr.Dataset({"demand": CASE.demand.assign_attrs(units="MW/h")})
    without_energy = stated("demand", 1, "MWh", chp.make_case(demand=1, generators={"g": {"power_max": 9}}))
    for case in (stated("ramp_up", 2, "kW"), own_file, without_energy):
        for read in read_or_opened(case, tmp_path / "wrong.nc"):
            with pytest.raises(chp.InputError, match="do not convert"):
                read()
