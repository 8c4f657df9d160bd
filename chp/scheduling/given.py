"""What a user's schedule fixes, in whole or in part, and the commitment model that keeps to it."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, Problem, did_you_mean
from chp.model.abilities import ChecksGiven
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.oracle.stuck import stuck_units
from chp.participants.book.orders import ACCEPTED
from chp.results.user_input import aligned_in_part
from chp.solver.program import Program
from chp.verification.rows import generator_faults

_INTEGRALITY_TOLERANCE = 1e-6
_LIMIT_TOLERANCE = 1e-6  # MW by which a given value may lie outside its limits


def was_given(result: xr.Dataset) -> bool:
    """Whether this is a user's own schedule, or prices for one."""
    return "given" in (result.attrs.get("status"), result.attrs.get("schedule_status"))


def as_dataset(given: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return what is given as a Dataset. A bare array is a commitment, or the acceptance of orders."""
    if isinstance(given, xr.DataArray):
        return given.to_dataset(name=ACCEPTED if "order" in (*given.dims, *given.coords) else "commitment")
    if not isinstance(given, xr.Dataset):
        raise InputError("a schedule is a Dataset with commitment(generator, time), and power if you fix it")
    return given


def fixable_axes(market: Market) -> dict[str, list[pd.Index]]:
    """Return the axes of each variable that a schedule may fix."""
    by_generator = [market.generator, market.time]
    axes = dict.fromkeys(("commitment", "power"), by_generator) if len(market.generator) else {}
    if len(market.generator) and len(market.reserves):
        axes["reserve_held"] = [market.reserve_names, *by_generator]
    return axes | {
        name: participant.axes_of(name) for participant in market.participants for name in participant.fixable
    }


class Given:
    """The part of a schedule that a user fixes, checked against the market.

    `fixed` has the variables that are given, in the market's order and with NaN wherever they are free. `on`
    is the commitment in the same way, with what the outputs imply.
    """

    def __init__(self, market: Market, given: xr.Dataset | xr.DataArray) -> None:
        given, axes = as_dataset(given), fixable_axes(market)
        self.market, self.source = market, arrays.source(given)
        self._refuse_unknown_variables(given, list(axes))
        self.fixed = {name: aligned_in_part(given, name, *axes[name]) for name in axes if name in given}
        self._refuse_fractions(is_prices=given.attrs.get("chp_kind") == "prices")
        self.on = self._commitment()
        problems = self._faults_of_generators()
        for participant in market.having(ChecksGiven):
            problems += participant.problems_of_given(self.fixed)
        if problems:
            raise InputError(problems, self.source)

    def _refuse_unknown_variables(self, given: xr.Dataset, known: list[str]) -> None:
        """Raise if none of the given variables can be fixed.

        Otherwise unknown ones are ignored, since a result has many that follow from the rest.
        """
        if known and not given.keys() & set(known):
            text = f"a schedule needs at least one of {', '.join(known)}"
            hints = (did_you_mean(name, known) for name in given.data_vars)
            raise InputError(text + next(filter(None, hints), ""), self.source)

    def _refuse_fractions(self, *, is_prices: bool) -> None:
        choices = {name for participant in self.market.non_convex for name in participant.choices}
        for name in self.fixed.keys() & choices:
            if (np.abs(self.fixed[name] - self.fixed[name].round()) > _INTEGRALITY_TOLERANCE).any():
                raise InputError(Problem("must hold whole numbers", name), self.source)
        for name in ("commitment", ACCEPTED):
            if not np.isin(np.nan_to_num(self.fixed.get(name, 0)), (0, 1)).all():
                hint = "; these are prices, where a schedule from chp commit is needed" if is_prices else ""
                raise InputError(Problem("must be 0 or 1" + hint, name), self.source)

    def _commitment(self) -> np.ndarray:
        fleet = self.market.fleet
        blank = np.full(fleet.may_on.shape, np.nan)
        on, power = self.fixed.get("commitment", blank), self.fixed.get("power", blank)
        runs, is_idle = np.abs(power) > _LIMIT_TOLERANCE, np.abs(power) <= _LIMIT_TOLERANCE
        implied = np.select([runs, is_idle & (fleet.power_min > _LIMIT_TOLERANCE)], [1.0, 0.0], np.nan)
        return np.where(np.isnan(on), implied, on)

    def _faults_of_generators(self) -> list[Problem]:
        """Check fully given generators row by row, and the others for having any feasible plan."""
        market, on, power = self.market, self.on, self.fixed.get("power", np.nan * self.on)
        is_whole = ~np.isnan(on + power).any(axis=1)
        faults = stuck_units(market, np.flatnonzero(~is_whole), on)
        if len(rows := np.flatnonzero(is_whole)):
            faults += generator_faults(market.case, rows, on[rows] > 0, power[rows])[0]
        low, high = market.fleet.power_min * (on != 0), market.fleet.power_max * (on != 0)
        is_outside = (power < low - _LIMIT_TOLERANCE) | (power > high + _LIMIT_TOLERANCE)
        text, dims = "lies outside its limits (MW)", ("generator", "time")
        return [*faults, *arrays.locate(market.case, "power", is_outside & ~is_whole[:, None], text, dims)]

    @property
    def leaves_commitments_open(self) -> bool:
        market = self.market
        is_open = np.isnan(self.on[market.unit_at]) & market.units.may_on & ~market.units.must_on
        return bool(is_open.any())

    def missing(self) -> list[Problem]:
        """Return what the schedule lacks before only a dispatch is left to choose."""
        advice = "; chp commit completes a schedule that is given in part"
        problems = []
        if "commitment" not in self.fixed and np.isnan(self.on).any():
            problems.append(Problem("is missing" + advice, "commitment"))
        elif np.isnan(self.on).any():
            dim = "generator" if np.isnan(self.on).all(axis=1).any() else "time"
            problems.append(Problem(f"must have a value for each {dim} of the case" + advice, "commitment"))
        decided = [self.fixed.get(name, np.nan) for name in (ACCEPTED, "tranche_accepted")]
        if ACCEPTED in self.market.choices and all(np.isnan(values).any() for values in decided):
            problems.append(Problem("is missing; give 0 or 1 for each order" + advice, ACCEPTED))
        return problems

    def program_of(self, model: CommitmentProgram) -> Program:
        """Return the model's program with all that is given fixed, except the units' commitment."""
        return self._with_participants(model, self._with_generators(model))

    def _with_generators(self, model: CommitmentProgram) -> Program:
        market, program = model.market, model.keeping_off(self.on != 0)
        if (power := self.fixed.get("power")) is not None:
            program = program.requiring(model.sold[0], power[market.unit_at])
            if len(market.convex_at):
                program = program.requiring(model.convex_terms()[0], power[market.convex_at])
        for sold, held in zip(model.sold[1:], self.fixed.get("reserve_held", ()), strict=False):
            program = program.requiring(sold, held[market.unit_at])
        return program

    def _with_participants(self, model: CommitmentProgram, program: Program) -> Program:
        for participant in model.market.participants:
            for name in filter(self.fixed.__contains__, participant.fixable):
                for variable, values in participant.fixed_values(name, self.fixed[name]).items():
                    is_held = (program.columns[variable] >= 0) & ~np.isnan(values)
                    at, values = program.columns[variable][is_held], values[is_held]
                    nearest = values.clip(program.lower[at], program.upper[at])
                    if (np.abs(values - nearest) > _LIMIT_TOLERANCE).any():
                        raise InputError(Problem("lies outside its limits (MW)", name), self.source)
                    program = program.with_bounds(at, values, values)
        return program
