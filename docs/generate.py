"""Write the reference pages from the schema, the parser and the docstrings. python docs/generate.py"""

import argparse
import inspect
import re
from collections import Counter
from collections.abc import Iterator
from math import inf
from pathlib import Path

import chp
from chp.case import limits
from chp.case.schema import ATTRIBUTES, FORMAT_VERSION, LARGEST, TABLES, Field, columns
from chp.cli.parser import build_parser

MARK = "<!-- The rest of this page is written by docs/generate.py. -->\n"
_FURTHER_EXAMPLES = {
    "zone": ["demand"],
    "generator": ["heat_rate"],
    "storage": ["storage_reserve_max"],
    "branch": ["branch_ptdf"],
}


def _default(field: Field) -> str:
    if field.default is None:
        return "required"
    if field.allows_blank:
        return "no limit" if field.default == inf else "blank"
    return f"{field.default:g}" if field.kind is float else str(field.default).lower()


def case_format() -> Iterator[str]:
    yield "## Attributes\n"
    yield f"`chp_format` is the format version, from 1 to {FORMAT_VERSION}. A case has the lowest that holds"
    yield "its fields: 1, unless it uses one that is marked with a format below. A chp that does not"
    yield "know that format then refuses the case rather than misprice it. The others are optional.\n"
    yield from (f"- `{name}`: {meaning}." for name, meaning in ATTRIBUTES.items())
    for table, title in {"": "settings", **TABLES}.items():
        yield f"\n## {title.capitalize()}\n"
        for name in (title, *_FURTHER_EXAMPLES.get(table, ())):
            rows = (Path(__file__).with_name("example") / f"{name}.csv").read_text(encoding="utf-8")
            yield f"`{name}.csv`:\n\n```csv\n{rows}```\n"
        yield "| Field | Dimensions | Unit | Default | Meaning |\n|---|---|---|---|---|"
        for field in columns(table).values():
            dims = ", ".join(f"[{dim}]" if dim in field.optional else dim for dim in field.dims)
            since = f". Format {field.since}" * (field.since > 1)
            yield f"| `{field.name}` | {dims} | {field.unit} | {_default(field)} | {field.meaning}{since} |"
    yield "\n## Size limits\n\nPast these, input is refused before it is loaded.\n"
    yield "| What | Limit |\n|---|---|"
    yield f"| A NetCDF file | {limits.FILE_BYTES / 2**30:g} GiB |"
    yield f"| A JSON or CSV file or a workbook, unpacked | {limits.TEXT_BYTES / 2**20:g} MiB |"
    yield f"| Nesting of JSON | {limits.NESTING} |\n| Labels along one dimension | {limits.DIMENSION:,} |"
    yield f"| Values in a file, or in one field over all its dimensions | {limits.CELLS:,} |"
    yield f"| The size of a finite number | {LARGEST:g} |"


def _commands(parser: argparse.ArgumentParser) -> Iterator[argparse.ArgumentParser]:
    groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    if not groups:
        yield parser
    for sub in (sub for group in groups for sub in group.choices.values()):
        yield from _commands(sub)


def _argument(action: argparse.Action) -> tuple[str, str]:
    """How it is written, and what it means."""
    value = action.metavar or (" or ".join(action.choices) if action.choices else action.dest.upper())
    value = "" if action.nargs == 0 else f"{value}{' ...' * (action.nargs == '+')}"
    return " ".join([", ".join(action.option_strings), value]).strip(), action.help or ""


def _arguments(rows: list[tuple[str, str]]) -> Iterator[str]:
    yield from ["\n| Argument | Meaning |\n|---|---|"] * bool(rows)
    yield from (f"| `{written}` | {meaning} |" for written, meaning in rows)


def cli() -> Iterator[str]:
    commands = {each: [_argument(own) for own in each._actions[1:]] for each in _commands(build_parser())}
    uses = Counter(row for rows in commands.values() for row in rows)
    reading = next(rows for each, rows in commands.items() if each.prog == "chp check")
    # A flag with several meanings is shared in its commonest one only.
    commonest = {row[0]: row for row in sorted(uses, key=uses.__getitem__)}.values()
    shared = [row for row, count in uses.items() if count > 1 and row in commonest and row not in reading]
    yield "## Reading a case\n\nEvery command that reads a case takes these."
    yield from _arguments(reading)
    yield "\n## Shared options\n\nEach command below names the ones that it takes."
    yield from _arguments(shared)
    for command, rows in commands.items():
        text = str(command.description)
        places = [_argument(each)[0] for each in command._actions if not each.option_strings]
        flags = [f"`{re.split('[ ,]', row[0])[0]}`" for row in rows if row in shared]
        yield f"\n## {command.prog}\n\n`{' '.join([command.prog, *places])}`: {text}."
        yield from [f"It takes {', '.join(flags)}."] * bool(flags)
        yield from _arguments([row for row in rows if row not in shared + reading and row[0] != "CASE ..."])


def api() -> Iterator[str]:
    for module in (chp, chp.benchmark, chp.methods, chp.formulations):
        yield f"## {module.__name__}\n"
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.ismodule(member):
                continue
            shown = ""
            if not (
                inspect.isclass(member) and (issubclass(member, Exception) or inspect.isabstract(member))
            ):
                signature = inspect.signature(member)
                bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
                shown = str(signature.replace(parameters=bare, return_annotation=signature.empty)).replace(
                    "<factory>", "..."
                )
            text = re.sub(r"\n\n>>>.*", "", inspect.getdoc(member) or "", flags=re.DOTALL)
            yield f"### `{name}{shown}`\n\n{text}\n"


def pages() -> dict[Path, str]:
    """Each page as it should be: its own opening, then the generated part."""
    found = {}
    for name, lines in {"case-format": case_format, "cli": cli, "api": api}.items():
        path = Path(__file__).with_name(f"{name}.md")
        opening = path.read_text(encoding="utf-8").partition(MARK)[0]
        found[path] = opening + MARK + "\n" + "\n".join(lines()).rstrip() + "\n"
    return found


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
