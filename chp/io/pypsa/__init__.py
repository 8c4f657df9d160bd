"""Read a PyPSA network as a case whose cheapest schedule costs what PyPSA's optimum does, and go back.

The mapping follows the rows of PyPSA's own optimiser. What would change the answer and has no place
in a case is refused by name.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from chp.case.validate import validate
from chp.errors import InputError, Problem, optional, recording_warnings, warn
from chp.io.netcdf import LOCK, local_path
from chp.io.pypsa.attributes import source_of
from chp.io.pypsa.case import case_of
from chp.io.pypsa.components import Components
from chp.io.pypsa.exports import import_folder, import_workbook
from chp.io.pypsa.last_solve import note_what_is_left_out
from chp.io.pypsa.lines import Branches
from chp.io.pypsa.results import with_result
from chp.io.pypsa.unsupported import note_stray_series, unknown_buses, unsupported
from chp.io.text import TextOptions

__all__ = ["is_from_pypsa", "is_network_file", "read", "single_network", "to_pypsa"]


def is_network_file(data: xr.Dataset) -> bool:
    return "buses_i" in data.dims or "network_pypsa_version" in data.attrs


def is_from_pypsa(source: object) -> bool:
    """Whether the object is of one of PyPSA's classes. It does not import PyPSA, which is an extra."""
    return any(kind.__module__.partition(".")[0] == "pypsa" for kind in type(source).__mro__)


def single_network(source: object, function: str) -> Any:
    """Return the object if it is a `pypsa.Network`, and else raise an error that names `function`."""
    if is_from_pypsa(source) and isinstance(source, optional("pypsa", "pypsa").Network):
        return source
    kind = type(source).__name__
    hint = "; give it each of its networks in turn" if kind == "NetworkCollection" else ""
    raise InputError(f"{function} needs one pypsa.Network, not {kind}{hint}")


def read(source: Any, export: TextOptions | None = None) -> xr.Dataset:
    """Build a case from a `pypsa.Network`, which is not changed, or from the path of a saved one.

    With the options `export`, the path is a CSV folder or a workbook. Without, it is a NetCDF file.
    """
    path = source if isinstance(source, Path) else ""
    with _quiet_and_offline() as pypsa:
        try:
            network, notes = _load(pypsa, source, export) if path else (source, [])
            components = Components(network, pypsa)
            data = _converted(components)
        except InputError as error:
            raise InputError(error.problems, path) from error
    for note in (*notes, *components.notes):
        warn(note, path)
    return validate(data, source_of(components, path))


def to_pypsa(result: xr.Dataset, network: Any, *, schedule: xr.Dataset | None = None) -> Any:
    """A copy of the `pypsa.Network` that a case was read from, with a result in PyPSA's own tables.

    Prices go to `buses_t.marginal_price` and `global_constraints.mu`, and quantities to `generators_t.p` and
    `status`, the flows and the storage. Convex hull prices come with units that may be partly on; give a
    `schedule` from `chp.commit` to have its quantities in their place. Earlier results are cleared.
    """
    network, schedule = single_network(network, "to_pypsa"), result if schedule is None else schedule
    with _quiet_and_offline() as pypsa:
        filled, notes = with_result(Components(network, pypsa), result, schedule)
    for note in notes:
        warn(note)
    return filled


def _converted(components: Components) -> xr.Dataset:
    problems = list(unsupported(components))
    if fatal := list(unknown_buses(components)):
        raise InputError(problems + fatal)
    branches = Branches(components)
    if problems := [*problems, *branches.problems()]:
        raise InputError(problems + _faults_of_the_rest(components, branches, problems))
    note_stray_series(components)
    note_what_is_left_out(components)
    return case_of(components, branches)


def _faults_of_the_rest(components: Components, branches: Branches, known: list[Problem]) -> list[Problem]:
    """Return the problems that validation finds in members that the `known` problems do not name."""
    named = " ".join(map(str, known))
    try:
        with np.errstate(all="ignore"):
            validate(case_of(components, branches), source_of(components, ""))
    except InputError as error:
        return [
            problem
            for problem in error.problems
            if problem.where and not any(f"'{label}'" in named for label in problem.where.values())
        ]
    except (ArithmeticError, LookupError, ValueError):  # what is unsupported may not convert at all
        pass
    return []


def _load(pypsa: Any, path: Path, export: TextOptions | None) -> tuple[Any, list[str]]:
    network, notes = pypsa.Network(), list[str]()
    try:
        if export is None:
            network.import_from_netcdf(local_path(path))
        elif path.is_dir():
            with recording_warnings() as notes:
                notes += import_folder(network, path, export)
        else:
            import_workbook(network, path)
    except InputError:
        raise
    except Exception as error:  # PyPSA reports a damaged file as almost any type
        raise InputError(f"PyPSA cannot read it: {error}") from error
    return network, notes


@contextmanager
def _quiet_and_offline() -> Iterator[Any]:
    """Yield the pypsa module with its log, its warnings and its update check on reading a file turned off.

    All three settings belong to the whole process, so threads take turns to change and restore them.
    chp's own warnings are silenced too, so they must be collected within and given afterwards.
    """
    pypsa, log = optional("pypsa", "pypsa"), logging.getLogger("pypsa")
    with LOCK, pypsa.option_context("general.allow_network_requests", False), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        level, root_level, handlers = log.level, logging.root.level, logging.root.handlers[:]
        log.setLevel(logging.ERROR)
        try:
            yield pypsa
        finally:
            log.setLevel(level)
            logging.root.setLevel(root_level)
            logging.root.handlers[:] = handlers
