"""From a problem that the checks of a case find, back to the cell that caused it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from chp.case.schema import FIELDS, POSITIONS, TABLES, Field
from chp.errors import Problem
from chp.io.tables import names
from chp.io.tables.axes import Axes
from chp.io.tables.blocks import Block
from chp.io.tables.grid import Table


class _NoColumn(Problem):
    """A missing column. It prints without the field's name, as its text names the column to add."""

    def __str__(self) -> str:
        return self.text


@dataclass
class Tracer:
    tables: Mapping[str, Table]
    blocks: Mapping[str, Sequence[Block]]
    axes: Axes

    @cached_property
    def _positions(self) -> dict[str, dict[str, int]]:
        shown = self.axes.shown()
        return {dim: {str(label): at for at, label in enumerate(labels)} for dim, labels in shown.items()}

    def traced(self, problem: Problem) -> Problem:
        """Return the problem with the place of its cell added, or else that of its member's row or table."""
        if not problem.variable and "time" not in problem.where:
            return self._with_members_row(problem)
        if not problem.variable:
            return self._with_steps_row(problem)
        if (field := FIELDS.get(problem.variable)) is None:
            return problem
        at, text = self._position(problem), self._in_headers(problem.text)
        given, members = self.blocks.get(field.name, []), self.tables.get(TABLES.get(field.table, ""))
        if members and not given and not problem.where and text.startswith("is missing"):
            fix = "add that column" + (f", or a table {field.name}" if "time" in field.dims else "")
            return _NoColumn(f"{field.column}: {text}; {fix} ({members.place()})", field.name)
        places = [block.place(cell) for block in given if (cell := block.find(at)) is not None][-1:]
        if not places and members:
            places.append(_member_place(field, members, at.get(field.table), given))
            text = text.replace("unknown zone ''", "is blank, and needs a zone")
        if given and given[-1].table is not members and all(block.find(at) is None for block in given):
            places.append(f"not in {given[-1].table.title}")
        if not places:
            return problem
        return Problem(f"{text} ({'; '.join(places)})", problem.variable, _counted(problem.where))

    def _in_headers(self, text: str) -> str:
        """Replace field names in a message by the headers of their columns, where the two differ."""

        def header(mention: re.Match[str]) -> str:
            field, given = FIELDS.get(mention[0]), self.blocks.get(mention[0], [])
            if not field or field.column == field.name or len(given) != 1 or not len(given[0].columns):
                return mention[0]
            if given[0].table is not self.tables.get(TABLES[field.table]):
                return mention[0]
            return f"the column '{given[0].table.header[given[0].columns[0]]}'"

        return re.sub(r"(?<!')\b[a-z]+(?:_[a-z]+)+\b(?!')", header, text)

    def _with_steps_row(self, problem: Problem) -> Problem:
        """Add to a problem about a step the row of the table that defines that step."""
        timeline, step, text = self.axes.timeline, self._position(problem).get("time"), problem.text
        if not timeline or step is None:
            return problem
        if not self.blocks.get("step_hours"):
            text = re.sub(r"step_hours is (\S+ h)", r"the first steps are \1 apart", text)
        if self.axes.clock.may_skip_an_hour(timeline.labels):
            text += "; if the clocks go forward, add the setting timezone"
        return replace(problem, text=f"{text} ({timeline.place(step)})")

    def _with_members_row(self, problem: Problem) -> Problem:
        for dim, row in self._position(problem).items():
            if members := self.tables.get(TABLES.get(dim, "")):
                return replace(problem, text=f"{problem.text} ({members.place(row)})")
        return problem

    def _position(self, problem: Problem) -> dict[str, int]:
        return {
            dim: int(label) if dim in POSITIONS else self._positions[dim][str(label)]
            for dim, label in problem.where.items()
            if dim in POSITIONS or str(label) in self._positions.get(dim, ())
        }


def subject(problem: Problem) -> tuple[str, str]:
    """Return the field and the member that a problem is about."""
    return problem.variable, next((str(label) for dim, label in problem.where.items() if dim in TABLES), "")


def _member_place(field: Field, members: Table, row: int | None, given: Sequence[Block]) -> str:
    """Name the member's row, and the field's column if that was read."""
    named = [
        at for at, header in enumerate(members.header) if names.word(header) in (field.name, field.column)
    ]
    was_read = any(block.table is members for block in given)
    return members.place(row, named[0] if was_read and named else None)


def _counted(where: Mapping[str, Any]) -> dict[str, Any]:
    """Renumber points and start types from 1, as tables count them."""
    return {dim: label + 1 if dim in POSITIONS else label for dim, label in where.items()}
