"""What a user can add to the market. Each is written once in linopy, under its strict alignment."""

import sysconfig
import traceback
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import InputError, SolverError, unknown


@dataclass(frozen=True)
class UnitVariables:
    """What some units do, as expressions over (generator, time). Reserve is the MW of all products."""

    commitment: LinearExpression
    startup: LinearExpression
    shutdown: LinearExpression
    power: LinearExpression
    reserve_up: LinearExpression
    reserve_down: LinearExpression


@dataclass(frozen=True)
class UnitConstraint:
    """`rule(model, units)` adds rows, and variables if it needs them, on the generators named.

    A cost that it returns, in currency, is added to theirs. These units go to the MILP oracle. Units that a
    row ties together maximise their profit as one.
    """

    rule: Callable[[Model, UnitVariables], Any]
    generators: Sequence[Hashable]


@dataclass(frozen=True)
class Participant:
    """`rule(model, case)` adds any variables and linear rows, and returns `(injection, cost)` or an `Offer`.

    The injection is the MW that it supplies, over time (in `zone`) or over zone and time. The cost is
    in currency, and is summed over its dimensions. With integer variables it is priced exactly, by a MILP.

    A further dimension along which no row links two labels makes a fleet. Its members are solved and settled
    one by one. `zone` may then be a dict by member. In rolling days, a `rule` with a third argument gets its
    own variables in the step before, as a Dataset, and None at first.
    """

    name: str
    rule: Callable[..., Any]
    zone: Any = None


@dataclass(frozen=True)
class ConvexParticipant:
    """A `Participant` with continuous variables only, which is settled as one whatever its dimensions."""

    name: str
    rule: Callable[[Model, xr.Dataset], tuple[Any, Any]]
    zone: Hashable | None = None


class Offer:
    """What a `Participant`'s rule returns if it sells reserve too.

    It takes `reserve_<product>` for the MW held of each product, laid out like `injection`. Without a table
    of reserves, those are `reserve_up`, `reserve_down` and `reserve_non_spinning`.
    """

    def __init__(self, injection: Any, cost: Any = 0, **reserves: Any) -> None:
        self.injection, self.cost, self.reserves = injection, cost, reserves


@dataclass(frozen=True)
class PricedConstraint:
    """`rule(market)` returns a linopy constraint, over any dimensions. Results get its `<name>_price`.

    It may use `market.generators.power`, `.commitment`, `.startup`, `.shutdown`, `.reserve_up`,
    `.reserve_down` and `.reserve_<product>`; `market.storage.charge`, `.discharge`, `.spill` and `.level`;
    `market.links.flow`, `market.lines.flow` and `market.bids.accepted`; `market[name]` for a participant's
    variables; and the data in `market.case`. Members are paid the price for their terms, or pay it.

    The row may be broken at `penalty`, which is per hour if it runs over time. Without one it is hard.
    """

    name: str
    rule: Callable[[Any], Any]
    penalty: Any = None


UsersParticipant = Participant | ConvexParticipant
Extension = UnitConstraint | Participant | ConvexParticipant | PricedConstraint


def title(extension: Extension) -> str:
    """Return the words by which a message names an extension."""
    if isinstance(extension, UnitConstraint):
        return f"the UnitConstraint on '{extension.generators[0]}'"
    return f"{'constraint' if isinstance(extension, PricedConstraint) else 'participant'} '{extension.name}'"


def check_extensions(extensions: Sequence[Extension], case: xr.Dataset) -> tuple[Extension, ...]:
    """Return the extensions as a tuple. Raise unless each is well formed and has a name of its own."""
    listed = (extensions,) if isinstance(extensions, Extension) else tuple(extensions)
    for extension in listed:
        if not isinstance(extension, Extension):
            kinds = "a Participant, a PricedConstraint, a UnitConstraint or a ConvexParticipant"
            raise InputError(f"an extension is {kinds}, not {extension!r}")
        if isinstance(extension, UnitConstraint):
            _check_generators(extension, arrays.labels(case, "generator"))
        elif not isinstance(extension.name, str) or not extension.name:
            raise InputError(f"a {type(extension).__name__} takes its name first, not {extension.name!r}")
        elif "/" in extension.name and not isinstance(extension, ConvexParticipant):
            raise InputError(f"{title(extension)}: a NetCDF file cannot hold a name with a slash; rename it")
        if not callable(extension.rule):
            raise InputError(f"{title(extension)}: its rule must be a function, not {extension.rule!r:.60}")
    names = pd.Index([extension.name for extension in listed if not isinstance(extension, UnitConstraint)])
    if len(repeated := names[names.duplicated()]):
        raise InputError(f"two extensions are named '{repeated[0]}'; give each its own name")
    return listed


def _check_generators(constraint: UnitConstraint, generators: pd.Index) -> None:
    if isinstance(constraint.generators, str) or not len(constraint.generators):
        raise InputError("a UnitConstraint needs a list of generators")
    if missing := pd.Index(constraint.generators).difference(generators).tolist():
        raise unknown("generator", missing[0], generators)


@contextmanager
def blaming(who: str) -> Iterator[None]:
    """Turn what goes wrong in a user's function, or in what it returned, into an error that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{who}: {error}") from error
    except (SolverError, MemoryError):
        raise
    except Exception as error:
        libraries = (
            str(Path(__file__).parents[1]),
            *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
        )
        users_frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if not frame.filename.startswith(libraries)
        ]
        place = (
            f" in line {users_frames[-1].lineno} of {Path(users_frames[-1].filename).name}"
            if users_frames
            else ""
        )
        raise InputError(f"{who}: {type(error).__name__}{place}: {error}") from error
