"""The commands and their flags."""

import re
from argparse import ArgumentParser
from typing import Any, NoReturn

from chp import __version__
from chp.errors import did_you_mean
from chp.pricing.rules import RULES

_RULES = f"{', '.join(RULES[:-1])} or {RULES[-1]}"
_METHODS = "level, level-euclidean, kelley, accpm, mid-point, subgradient or epsd"
_CASE = (
    "a NetCDF, Excel, pglib-uc, UnitCommitment.jl, Egret, MATPOWER or PyPSA file, a folder of CSV tables "
    "(chp's, PyPSA's or RTS-GMLC's), a folder of OMIE's files, "
    "or a bundled case's name"
)

_ONE_RULE = "take only this rule of a comparison or a study"

_FLAGS: dict[str, dict[str, Any]] = {
    "case": {"metavar": "CASE", "help": _CASE},
    "-o --output": {
        "metavar": "FILE",
        "help": "write the result: .nc, or tidy tables as .xlsx, .csv or a folder/",
    },
    "--encoding": {
        "metavar": "NAME",
        "help": "code page of text files that are not Unicode (default: cp1252, with a warning)",
    },
    "--date-order": {"choices": ("dmy", "mdy"), "help": "how to read dates such as 01/02/2024 in tables"},
    "--decimal": {
        "choices": (".", ","),
        "metavar": "MARK",
        "help": "the decimal mark in tables, where 1,234 leaves it open",
    },
    "--from": {"dest": "first", "metavar": "TIME", "help": "begin at this step of the case"},
    "--hours": {"type": float, "metavar": "H", "help": "use only this many hours of it"},
    "--step-hours": {"type": float, "metavar": "H", "help": "resample it to steps of this length"},
    "--rule": {"default": "convex-hull", "metavar": "R", "help": f"{_RULES} (default: convex-hull)"},
    "--method": {"default": "level", "metavar": "M", "help": f"{_METHODS} (default: level)"},
    "--oracle": {"default": "dp", "choices": ("dp", "milp"), "help": "dynamic programme (default) or MILP"},
    "--tol": {
        "type": float,
        "default": 1e-8,
        "metavar": "X",
        "help": "relative gap to stop at (default: 1e-8)",
    },
    "--time-limit": {
        "type": float,
        "metavar": "S",
        "help": "seconds, after which the best result so far is kept",
    },
    "--iteration-limit": {"type": int, "metavar": "N", "help": "iterations, likewise"},
    "--scheduler": {
        "metavar": "S",
        "help": "threads (default), synchronous, processes, or a dask scheduler's address",
    },
    "--intuitive": {"action": "store_true", "help": "apply the intuitive patch to flow-based regions"},
    "--schedule": {
        "metavar": "FILE",
        "help": "a schedule from chp commit, or a NetCDF file with your own commitment",
    },
    "--against": {
        "metavar": "R",
        "help": "the rule that gains and losses are counted from (default: european or fixed-commitment)",
    },
    "--day": {"metavar": "DAY", "help": "take only this day of a study"},
    "--resume": {"metavar": "DIR", "help": "save each part in this folder, and reuse those already there"},
    "-q --quiet": {"action": "store_true", "help": "no progress on stderr"},
    "-v --verbose": {"action": "store_true", "help": "print every iteration, every warning and whole tables"},
}
_OUTPUT = "-o --output"
_SAYING = ("-q --quiet", "-v --verbose")
_READING = ("--encoding", "--date-order", "--decimal", "--from", "--hours", "--step-hours")
_PRICING = (
    "--rule",
    "--method",
    "--oracle",
    "--tol",
    "--time-limit",
    "--iteration-limit",
    "--scheduler",
    "--intuitive",
)


class _Parser(ArgumentParser):
    """A parser whose errors are one line long, and suggest the nearest name for a misspelt one."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, rest = super().parse_known_args(args, namespace)
        if rest:
            hint = did_you_mean(rest[0].partition("=")[0], self._option_string_actions)
            self.error(f"unknown argument {rest[0]}{hint}")
        return parsed, rest

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            choices = wrong[2].replace("'", "").split(", ")
            hint = did_you_mean(wrong[1], choices) or f"; choose from {', '.join(choices)}"
            message = message[: wrong.end(1) + 1] + hint
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="chp",
        description="Exact, certified convex hull prices for electricity markets. Try: chp price europe",
        epilog="Exit codes: 0 done, 1 failed verification, 2 bad input, 3 stopped early.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"chp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    for add in (
        _add_solving_commands,
        _add_checking_commands,
        _add_many_runs,
        _add_file_commands,
        _add_benchmarks,
    ):
        add(commands)
    return parser


def _command(commands: Any, name: str, summary: str, *flags: str) -> ArgumentParser:
    sub: ArgumentParser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    if _OUTPUT in flags:
        flags += _SAYING
    for flag in flags:
        sub.add_argument(*flag.split(), **_FLAGS[flag])
    return sub


def _add_solving_commands(commands: Any) -> None:
    sub = _command(commands, "price", "price a case", "case", _OUTPUT, *_PRICING, "--schedule", *_READING)
    sub.add_argument("--start", metavar="FILE", help="begin the search from the prices in this result")
    sub.add_argument(
        "--canonical", action="store_true", help="of all optimal prices, give those of least norm"
    )

    sub = _command(
        commands, "commit", "find a schedule", "case", _OUTPUT, "--time-limit", "--intuitive", *_READING
    )
    sub.add_argument(
        "--gap",
        type=float,
        metavar="X",
        help="relative gap to stop at (default: 0.001, and 1e-10 for a book)",
    )
    sub.add_argument(
        "--solver", metavar="NAME", help="solve the plain MILP with this linopy solver, such as highs"
    )
    sub.add_argument(
        "--given", metavar="FILE", help="complete the schedule, or the part of one, in this NetCDF file"
    )

    sub = _command(commands, "settle", "show who is paid what", "case", _OUTPUT, *_READING)
    sub.add_argument("schedule", metavar="SCHEDULE", help=_FLAGS["--schedule"]["help"])
    sub.add_argument("prices", metavar="PRICES", help="a result of chp price")

    sub = _command(
        commands, "compare", "show every rule on one schedule", "case", _OUTPUT, "--schedule", *_READING
    )
    sub.add_argument(
        "--rules",
        nargs="+",
        metavar="R",
        help="the rules to run, or all (default: the usual ones for the case)",
    )
    sub.add_argument(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="S",
        help="seconds for the schedule and for each rule (default: 60)",
    )


def _add_checking_commands(commands: Any) -> None:
    sub = _command(
        commands,
        "ranges",
        "show the lowest and highest optimal prices",
        "case",
        _OUTPUT,
        "--time-limit",
        *_READING,
    )
    sub.add_argument("--zone", nargs="+", help="default: all")
    sub.add_argument("--time", nargs="+", help="default: all")

    sub = _command(
        commands,
        "explain",
        "say why a price is what it is, or why a plant ran or an order was rejected",
        "case",
        "--day",
        *_READING,
    )
    sub.add_argument("result", nargs="?", metavar="RESULT", help="its prices (default: compute them)")
    sub.add_argument("--order", metavar="NAME", help="explain this order of a book in place of a price")
    sub.add_argument("--generator", metavar="NAME", help="explain this plant's schedule and profit")
    sub.add_argument(
        "--schedule", metavar="FILE", help="for --generator (default: that of the prices, or a new one)"
    )
    sub.add_argument(
        "--rule",
        metavar="R",
        help="of the prices to compute or to select (default: convex-hull, and european for an order)",
    )
    sub.add_argument("--zone", help="default: that of the highest price")
    sub.add_argument("--time", help="default: the step of the highest price")
    sub.add_argument(
        "--window", type=int, default=3, metavar="N", help="steps either side to look at (default: 3)"
    )

    sub = _command(
        commands, "verify", "check a result by independent means", "case", "--scheduler", "--day", *_READING
    )
    sub.add_argument("result", metavar="RESULT", help="prices, a schedule, a comparison or a study")
    sub.add_argument("--rule", metavar="R", help=_ONE_RULE)


def _add_many_runs(commands: Any) -> None:
    sub = _command(
        commands,
        "days",
        "price a long case day by day, or study what each rule would cost",
        "case",
        _OUTPUT,
        *_PRICING,
        "--resume",
        *_READING,
    )
    sub.add_argument("--rules", nargs="+", metavar="R", help="make it a study of these rules, or of all")
    sub.add_argument("--against", **_FLAGS["--against"])
    sub.add_argument("--schedule", metavar="FILE", help="for a study: your own, in whole or in part")
    sub.add_argument(
        "--look-ahead",
        type=float,
        default=24.0,
        metavar="H",
        help="hours solved beyond each day (default: 24)",
    )
    sub.add_argument(
        "--gap",
        type=float,
        metavar="X",
        help="of the schedules that carry the state over (default: improve them while that pays)",
    )
    sub.add_argument(
        "--independent", action="store_true", help="start each day from the case's initial state, in parallel"
    )

    sub = _command(
        commands, "scenarios", "price several cases in parallel", _OUTPUT, *_PRICING, "--resume", *_READING
    )
    sub.add_argument("cases", nargs="+", metavar="CASE", help=_CASE)
    sub.add_argument("--rules", nargs="+", metavar="R", help="compare these rules in each, or all")


def _add_file_commands(commands: Any) -> None:
    _command(commands, "check", "list all that is wrong with a case", "case", *_READING)
    sub = _command(commands, "convert", "write a case or a result in another format", *_READING)
    sub.add_argument("case", metavar="IN", help=f"{_CASE}; or a result")
    sub.add_argument(
        "output", metavar="OUT", help="a .nc or .xlsx file, a folder/ of CSV tables, or for a result one .csv"
    )

    sub = _command(commands, "report", "write a result as one web page", "--day", "--against", *_READING)
    sub.add_argument("--case", metavar="CASE", help="its case, for full explanations of spikes and orders")
    sub.add_argument("--rule", metavar="R", help=_ONE_RULE)
    sub.add_argument("result", metavar="RESULT", help="a .nc file that any command has written")
    sub.add_argument("-o", "--output", default="report.html", metavar="FILE", help="default: report.html")
    _command(commands, "cases", "list the bundled cases")


def _add_benchmarks(commands: Any) -> None:
    kinds = _command(commands, "benchmark", "compare formulations or methods on a case").add_subparsers(
        dest="kind", required=True
    )
    for kind, names in (
        ("formulations", "names as in its table, such as default or ramps=BigM"),
        ("methods", _METHODS),
    ):
        sub = _command(kinds, kind, f"compare {kind} on a case", "case", _OUTPUT, *_READING)
        sub.add_argument("--only", nargs="+", metavar="NAME", help=names)
        sub.add_argument(
            "--time-limit", type=float, default=30.0, metavar="S", help="seconds for each run (default: 30)"
        )
        sub.add_argument("--plot", metavar="FILE", help="draw the comparison to a .png, .svg or .pdf file")
    methods = kinds.choices["methods"]
    methods.add_argument(
        "--tol", type=float, default=5e-4, metavar="X", help="relative gap to stop at (default: 5e-4)"
    )
    methods.add_argument("--oracle", **_FLAGS["--oracle"])
