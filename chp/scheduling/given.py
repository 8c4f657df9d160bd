"""A schedule that a user brings: keep what it fixes, and choose the rest at least cost."""

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, Problem
from chp.model.abilities import ChecksGiven
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.oracle.stuck import stuck_units
from chp.participants.book.orders import ACCEPTED
from chp.results import belonging
from chp.results.user_input import aligned
from chp.scheduling.dispatch import dispatch
from chp.scheduling.extension_rows import all_faults
from chp.scheduling.outcome import require_solution, schedule_result
from chp.solver.budget import Budget
from chp.solver.program import Program
from chp.verification.rows import generator_faults

_INTEGRALITY_TOLERANCE = 1e-6
_LIMIT_TOLERANCE = 1e-6  # MW by which a given value may lie outside its limits


def own_schedule(market: Market, schedule: xr.Dataset) -> xr.Dataset:
    """A whole schedule of this market, from `chp.commit` or completed from a user's."""
    if isinstance(schedule, xr.Dataset) and schedule.attrs.get("chp_kind") == "schedule":
        belonging.require_own(market, schedule)
        if _is_intact(market, schedule):
            return schedule
    return complete(market, schedule)


def was_given(result: xr.Dataset) -> bool:
    """Whether this is a user's own schedule, or prices for one."""
    return "given" in (result.attrs.get("status"), result.attrs.get("schedule_status"))


def _is_intact(market: Market, schedule: xr.Dataset) -> bool:
    """One that has been cut, reordered or edited since it was made counts as the user's own."""
    try:
        return not belonging.foreign_axes(market, schedule) and not all_faults(market, schedule)[0]
    except (KeyError, ValueError):
        return False


def complete(market: Market, given: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """The cheapest schedule with the commitment, and any quantities, that are given."""
    budget = Budget()
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name=ACCEPTED if "order" in given.dims else "commitment")
    on, power = _read_generators(market, given)
    _refuse_faults(market, on, power, arrays.source(given))
    fixed = _fixed_quantities(market, given)
    if problems := [found for own in market.having(ChecksGiven) for found in own.problems_of_given(fixed)]:
        raise InputError(problems, arrays.source(given))

    model = CommitmentProgram(market)
    program = _with_participants(
        model, _with_generators(model, given, on, power), fixed, arrays.source(given)
    )
    found = dispatch(model, on[market.unit_at] | market.units.must_on, program).solution
    if found.status == "infeasible":
        names = [name for name in ("commitment", "power", "reserve_held", *fixed) if name in given]
        text = f"no dispatch meets the {' and '.join(names)} given"
        others = ["every UnitConstraint"] * bool(market.constraints)
        others += [f"the constraint '{name}'" for block in market.rows for name in block.hard_names()]
        text = " and ".join([text, *others])
        raise InputError(text, arrays.source(given))
    x = require_solution(model, found, "the dispatch").x
    schedule = schedule_result(model, x, -np.inf, np.inf, budget, may_reroute="link_flow" not in fixed)
    as_given = {"commitment": on.astype(np.int8)} | fixed
    for participant in market.non_convex:
        as_given = {name: values for name, values in as_given.items() if name not in participant.choices}
    schedule = schedule.assign({name: schedule[name].copy(data=each) for name, each in as_given.items()})
    if "tranche_accepted" in as_given and (faults := all_faults(market, schedule)[0]):
        raise InputError(faults, arrays.source(given))
    return schedule.assign_attrs(
        {"status": found.status, "schedule_status": "given"} if found.stopped else {"status": "given"}
    )


def _read_generators(market: Market, given: xr.Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    """The commitment, and the output if it is given, by (generator, time)."""
    if not isinstance(given, xr.Dataset):
        raise InputError("a schedule is a Dataset with commitment(generator, time), and power if you fix it")
    for name in (name for own in market.non_convex for name in own.choices if name in given):
        if (np.abs(given[name] - given[name].round()) > _INTEGRALITY_TOLERANCE).any():
            raise InputError(Problem("must hold whole numbers", name), arrays.source(given))
    for name in ("commitment", ACCEPTED):
        if name in given and not given[name].fillna(0).isin((0, 1)).all():
            hint = "; these are prices, where a schedule from chp commit is needed"
            text = "must be 0 or 1" + hint * (given.attrs.get("chp_kind") == "prices")
            raise InputError(Problem(text, name), arrays.source(given))
    if ACCEPTED in market.choices and ACCEPTED not in given and "tranche_accepted" not in given:
        raise InputError(Problem("is missing; give 0 or 1 for each order", ACCEPTED), arrays.source(given))
    if not len(market.generator):
        return np.zeros((0, len(market.time)), bool), None
    on = aligned(given, "commitment", market.generator, market.time)
    return on > 0, aligned(given, "power", market.generator, market.time) if "power" in given else None


def _refuse_faults(market: Market, on: np.ndarray, power: np.ndarray | None, where: str) -> None:
    if power is not None:
        rows = np.arange(len(on))
        faults = generator_faults(market.case, rows, on, power)[0]
    else:
        faults = stuck_units(market, np.arange(len(on)), on)
    if faults:
        raise InputError(faults, where)


def _with_generators(
    model: CommitmentProgram, given: xr.Dataset, on: np.ndarray, power: np.ndarray | None
) -> Program:
    market, program = model.market, model.keeping_off(on)
    if power is not None:
        program = program.requiring(model.sold[0], power[market.unit_at])
        if len(market.convex_at):
            program = program.requiring(model.convex_terms()[0], power[market.convex_at])
    if "reserve_held" in given and len(market.reserves):
        held = aligned(given, "reserve_held", market.reserve_names, market.generator, market.time)
        for sold, quantity in zip(model.sold[1:], held, strict=True):
            program = program.requiring(sold, quantity[market.unit_at])
    return program


def _with_participants(
    model: CommitmentProgram, program: Program, fixed: dict[str, np.ndarray], where: str
) -> Program:
    for participant in model.market.participants:
        for name in filter(fixed.__contains__, participant.fixable):
            for variable, all_values in participant.fixed_values(name, fixed[name]).items():
                exists = program.columns[variable] >= 0
                at, values = program.columns[variable][exists], all_values[exists]
                if (
                    (values < program.lower[at] - _LIMIT_TOLERANCE)
                    | (values > program.upper[at] + _LIMIT_TOLERANCE)
                ).any():
                    raise InputError(Problem("lies outside its limits (MW)", name), where)
                program = program.with_bounds(at, values, values)
    return program


def _fixed_quantities(market: Market, given: xr.Dataset) -> dict[str, np.ndarray]:
    # A variable that a user's rule has masked is blank there.
    masked = {
        name: given[name].fillna(0) for own in market.non_convex for name in own.choices if name in given
    }
    return {
        name: aligned(given.assign(masked), name, *participant.axes_of(name))
        for participant in market.participants
        for name in participant.fixable
        if name in given
    }
