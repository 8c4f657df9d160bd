"""The tables that a MATPOWER file assigns.

Such a file is a MATLAB program. Only plain numbers, text and tables of them are read. Any other statement may
change a table, so the file is then refused. The parsers on PyPI skip such statements in silence.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from chp.case import limits
from chp.errors import InputError

_TEXT = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
# A quote that follows a name or a bracket is a transpose, which must stay to be refused.
_TEXT_OR_COMMENT = re.compile(rf"((?<![\w\])}}.'])(?:{_TEXT}))|[%#].*|(\.\.\.).*\n?")
_BLOCK_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_HEADER = re.compile(r"function[ \t]+(?:(\w+)|\[([^\]\n]*)\])[ \t]*=[ \t]*\w+(?:[ \t]*\([^)\n]*\))?")
_VALUE = rf"\[[^\[\]]*+\]|\{{(?:{_TEXT}|[^{{}}'\"])*+\}}|{_TEXT}|[-+\w.]+"
_ASSIGNMENT = re.compile(rf"([A-Za-z][\w.]*+)[ \t]*=[ \t]*({_VALUE})[ \t]*(?=[;,\n]|\Z)")
_NOTHING = re.compile(r"(?:[\s;,]++|end(?:function)?\b)*+")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|[Ii]nf|NaN|nan)")
_ADVICE = "run the file in MATLAB or Octave, and give chp the one that savecase writes"


def assignments(text: str) -> dict[str, Any]:
    """Return the value of each field: a number, a string, an array of numbers, or rows of strings."""
    code, fields, prefix = _without_comments(text), {}, "mpc."
    at = _skipped(code, 0)
    if header := _HEADER.match(code, at):
        outputs = re.findall(r"\w+", header[1] or header[2])
        prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
        at = _skipped(code, header.end())
    while at < len(code) and not re.compile(r"return\b").match(code, at):
        statement = _ASSIGNMENT.match(code, at)
        if not statement or not statement[1].startswith(prefix):
            raise _computes(code, at)
        name = statement[1].removeprefix(prefix)
        fields[name], at = _value(name, code, *statement.span(2)), _skipped(code, statement.end())
    return fields


def _skipped(code: str, at: int) -> int:
    nothing = _NOTHING.match(code, at)
    return nothing.end() if nothing else at


def _without_comments(text: str) -> str:
    """Remove the comments. A continuation (`...`) becomes a form feed, so that lines can still be counted."""
    lines, depth = re.split(r"\r\n?|\n", text.replace("\f", " ").replace("\xa0", " ")), 0
    for number, line in enumerate(lines):
        mark = _BLOCK_MARK.fullmatch(line)
        if mark and mark[1] == "{":
            depth += 1
        lines[number] = "" if depth else line
        if depth and mark and mark[1] == "}":
            depth -= 1
    return _TEXT_OR_COMMENT.sub(lambda match: match[1] or ("\f" if match[2] else ""), "\n".join(lines))


def _line(code: str, at: int) -> int:
    return 1 + code.count("\n", 0, at) + code.count("\f", 0, at)


def _computes(code: str, at: int) -> InputError:
    """Return the error for a statement that is not a plain assignment."""
    statement = code[at : at + 200].partition("\n")[0].strip()
    if re.search(r"=[ \t]*\[", statement) and "]" not in code[at:]:
        return InputError(
            f"the table that begins in line {_line(code, at)} is never closed; is the file cut short?"
        )
    return InputError(
        f"line {_line(code, at)} is no plain table or value, and may change one: {statement!r:.70}; {_ADVICE}"
    )


def _value(name: str, code: str, start: int, end: int) -> Any:
    if code[start] == "[":
        return _matrix(name, code, start + 1, end - 1)
    if code[start] == "{":
        cells = re.findall(rf"{_TEXT}|[;\n]", code[start:end])
        rows = "\0".join("\n" if cell in ";\n" else _unquoted(cell) for cell in cells).split("\n")
        return [row.strip("\0").split("\0") for row in rows if row.strip("\0")]
    if code[start] in "'\"":
        return _unquoted(code[start:end])
    if not _NUMBER.fullmatch(code[start:end]):
        raise _computes(code, code.rfind("\n", 0, start) + 1)
    return _number(code[start:end])


def _unquoted(text: str) -> str:
    return text[1:-1].replace("''", "'")


def _number(word: str) -> float:
    return float(word.replace("d", "e").replace("D", "e"))


def _matrix(name: str, code: str, start: int, end: int) -> np.ndarray:
    rows: list[list[float]] = []
    for at, words in _rows(code, start, end):
        if wrong := next((word for word in words if not _NUMBER.fullmatch(word)), None):
            raise InputError(
                f"{name} holds {wrong!r:.40} in line {_line(code, at)}, which is no plain number; {_ADVICE}"
            )
        if rows and len(words) != len(rows[0]):
            text = f"{name} has {len(words)} values in line {_line(code, at)}, but {len(rows[0])} at first"
            if "," in code[at:].partition("\n")[0]:
                text += "; a decimal mark must be a point"
            raise InputError(text)
        rows.append(list(map(_number, words)))
        limits.check_sizes({name: len(rows)}, 8 * len(rows) * len(words))
    return np.array(rows).reshape(len(rows), -1 if rows else 0)


def _rows(code: str, start: int, end: int) -> Iterator[tuple[int, list[str]]]:
    for row in re.compile(r"[^;\n]+").finditer(code, start, end):
        if words := row[0].replace(",", " ").split():
            yield row.start(), words
