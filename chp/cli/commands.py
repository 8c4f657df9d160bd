"""What each command does: read, call the library, write, summarise."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

import chp
from chp import io
from chp.analysis.statistics import selection
from chp.analysis.summary import summary
from chp.analysis.summary.cases import sizes
from chp.case import arrays
from chp.case.doubts import warnings_of
from chp.cli import DONE, FAILED_VERIFICATION, STOPPED_EARLY
from chp.cli.parser import build_parser
from chp.cli.stderr import ProgressLine
from chp.errors import InputError, counted, unknown, warn
from chp.pricing.rules import RULES
from chp.settlement.one_run import usual_rule

_OF_ONE_RULE = ("rule", "method", "oracle", "tol", "iteration_limit", "intuitive")


def _read(args: Namespace, source: str, *, in_one_piece: bool = True) -> xr.Dataset:
    """Read a case, and cut and resample it as the flags say.

    If it is to be solved `in_one_piece`, files meant to be solved a day at a time give one day by default.
    """
    data = chp.read(source, encoding=args.encoding, date_order=args.date_order, decimal=args.decimal)
    hours, usual = args.hours, data.encoding.get("usual_hours") if in_one_piece else None
    if hours is None and usual and usual < data.sizes["time"] * float(data["step_hours"]):
        hours = usual
        advice = "choose the hours with --from and --hours, or take them all with chp days"
        warn(f"these files are meant to be solved {usual:g} h at a time; {advice}", source)
    if args.first is not None or hours is not None:
        data = chp.window(data, args.first, hours)
    return data if args.step_hours is None else chp.resample(data, args.step_hours)


def _case(args: Namespace, *, in_one_piece: bool = True) -> xr.Dataset:
    """Read the case, after checking that the output can be written and is not the case itself."""
    if output := getattr(args, "output", None):
        if Path(output).exists() and Path(args.case).exists() and Path(output).samefile(args.case):
            raise InputError("the result would replace the case; choose another name", output)
        io.check_target(output, is_case=False)
    return _read(args, args.case, in_one_piece=in_one_piece)


def _own(path: str | None) -> xr.Dataset | None:
    """Read a result, or a user's own schedule or prices, if there is a path."""
    return None if path is None else io.read_any(path)


def _finish(args: Namespace, solve: Callable[[Any], xr.Dataset]) -> int:
    """Run `solve`, write its result, print the summary and return the exit code.

    `solve` takes the value for the library's `progress` keyword.
    """
    is_line = not (args.quiet or args.verbose or args.command in ("days", "scenarios", "benchmark"))
    if is_line:
        with ProgressLine() as line:
            result = solve(line)
    else:
        result = solve(not args.quiet and (args.verbose or sys.stderr.isatty()))
    # The summary is printed even if the file cannot be written, so that a long solve is not lost.
    try:
        if args.output:
            chp.write(result, args.output)
    finally:
        # A rule to set the others against may have been left out, since it applies to no day.
        against = getattr(args, "against", None)
        against = against if against in result.indexes.get("rule", ()) else None
        print(summary(result, full=args.verbose, against=against).for_terminal())
    return _exit_code(result)


def _exit_code(result: xr.Dataset) -> int:
    return DONE if result.attrs.get("status", "optimal") in ("optimal", "given") else STOPPED_EARLY


def _flags(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names}


def _pricing(args: Namespace) -> dict[str, Any]:
    return _flags(
        args, "rule", "method", "oracle", "tol", "time_limit", "iteration_limit", "scheduler", "intuitive"
    )


def _rules(args: Namespace) -> list[str] | None:
    if args.rules is None:
        return None
    return " ".join(args.rules).replace(",", " ").split()


def _refuse_with_rules(args: Namespace, *names: str) -> None:
    """Refuse the flags that apply to a single rule, and those in `names`, when --rules is given."""
    usual = vars(build_parser().parse_args([args.command, "case"]))
    for name in (*_OF_ONE_RULE, *names):
        if getattr(args, name) != usual[name]:
            raise InputError(f"--{name.replace('_', '-')} does not go with --rules")


def _selected(result: xr.Dataset, **labels: str | None) -> xr.Dataset:
    """Select the day or the rule that the flags name."""
    for dim, label in labels.items():
        if label is None:
            continue
        if "total_make_whole" not in result or dim not in result.dims:
            raise InputError(f"--{dim} needs a result of several {dim}s", arrays.source(result))
        if label not in (known := selection.names(result[dim].values)):
            raise unknown(dim, label, known)
        result = result.isel({dim: known.index(label)})
    return result


def _case_of(args: Namespace, result: xr.Dataset | None) -> xr.Dataset:
    """Read the case that a result belongs to. For a study, that is all the days in its files."""
    return _read(args, args.case, in_one_piece=result is None or result.attrs.get("chp_kind") != "study")


def price(args: Namespace) -> int:
    options = {"start": _own(args.start), "schedule": _own(args.schedule), "canonical": args.canonical}
    case, options = _case(args), options | _pricing(args)
    return _finish(args, lambda progress: chp.price(case, progress=progress, **options))


def commit(args: Namespace) -> int:
    case, options = _case(args), _flags(args, "gap", "time_limit", "solver", "intuitive")
    options["given"] = _own(args.given)
    return _finish(args, lambda progress: chp.commit(case, progress=progress, **options))


def settle(args: Namespace) -> int:
    case, schedule, prices = _case(args), io.read_any(args.schedule), io.read_any(args.prices)
    return _finish(args, lambda _: chp.settle(case, schedule, prices))


def compare(args: Namespace) -> int:
    case, schedule, options = _case(args), _own(args.schedule), _flags(args, "time_limit")
    options["rules"] = _rules(args)
    return _finish(args, lambda progress: chp.compare(case, schedule, progress=progress, **options))


def ranges(args: Namespace) -> int:
    case, options = _case(args), _flags(args, "zone", "time", "time_limit")
    return _finish(args, lambda _: chp.price_ranges(case, **options))


def explain(args: Namespace) -> int:
    prices = chp.read(args.result) if args.result else None
    case = _case_of(args, prices)
    if prices is not None:
        prices = _selected(prices, day=args.day)
        if "rule" in prices.dims:
            prices = _selected(prices, rule=args.rule or usual_rule(prices, for_order=bool(args.order)))
        elif args.rule not in (None, prices.attrs.get("rule")):
            raise InputError(f"these are not {args.rule} prices; leave out the file or --rule", args.result)
    elif args.day:
        raise InputError("--day needs a study; to price one day, give --from and --hours")
    else:
        prices = chp.price(case, args.rule or ("european" if args.order else "convex-hull"))
    options = _flags(args, "window", "order", "generator")
    explanation = chp.explain(case, prices, args.time, args.zone, schedule=_own(args.schedule), **options)
    print(summary(explanation).for_terminal())
    return _exit_code(explanation)


def verify(args: Namespace) -> int:
    result = _selected(chp.read(args.result), day=args.day, rule=args.rule)
    verification = chp.verify(_case_of(args, result), result, scheduler=args.scheduler)
    print(verification)
    return DONE if verification else FAILED_VERIFICATION


def days(args: Namespace) -> int:
    if args.rules:
        return _study(args)
    if args.against or args.schedule:
        raise InputError("--against and --schedule are for a study; name its --rules")
    case = _case(args, in_one_piece=False)
    options = _flags(args, "look_ahead", "gap", "independent", "resume") | _pricing(args)
    return _finish(args, lambda progress: chp.price_days(case, progress=progress, **options))


def _study(args: Namespace) -> int:
    _refuse_with_rules(args, "independent")
    rules = _rules(args) or []
    if args.against and args.against not in (known := RULES if "all" in rules else rules):
        raise unknown("rule to count from", args.against, known)
    case, schedule = _case(args, in_one_piece=False), _own(args.schedule)
    options = _flags(args, "look_ahead", "gap", "resume", "scheduler") | _time_limit(args)
    return _finish(
        args,
        lambda progress: chp.compare_days(case, schedule, rules=rules, progress=progress, **options),
    )


def _time_limit(args: Namespace) -> dict[str, Any]:
    return {} if args.time_limit is None else {"time_limit": args.time_limit}


def scenarios(args: Namespace) -> int:
    if args.output:
        if Path(args.output).resolve() in [Path(path).resolve() for path in args.cases]:
            raise InputError("the result would replace a case; choose another name", args.output)
        io.check_target(args.output, is_case=False)
    stems = [Path(path).stem for path in args.cases]
    names = stems if len(set(stems)) == len(stems) else args.cases
    cases = {name: _read(args, source) for name, source in zip(names, args.cases, strict=True)}
    if args.rules:
        _refuse_with_rules(args, "resume", "scheduler")
        compare_all = partial(chp.compare, cases, rules=_rules(args), **_time_limit(args))  # type: ignore[arg-type]
        return _finish(args, lambda progress: compare_all(progress=progress))
    options = _pricing(args) | {"resume": args.resume}
    return _finish(args, lambda progress: chp.price_scenarios(cases, progress=progress, **options))


def check(args: Namespace) -> int:
    case = _case(args, in_one_piece=False)
    chp.check(case)
    count = len(warnings_of(case))
    verdict = f"it can be priced, but see the {counted(count, 'warning')}" if count else "no problems"
    print(f"{args.case}: {verdict}\n{sizes(case)}")
    if note := case.attrs.get("note"):
        print(note)
    return DONE


def convert(args: Namespace) -> int:
    chp.write(_read(args, args.case, in_one_piece=False), args.output)
    print(f"wrote {args.output}")
    return DONE


def report(args: Namespace) -> int:
    if Path(args.output).suffix.lower() not in (".html", ".htm"):
        raise InputError("a report's name must end in .html", args.output)
    if (result := chp.read(args.result)).attrs.get("chp_kind") == "case":
        warn("this is a case, so its report has no prices; first run chp price with -o", args.result)
    case = _case_of(args, result) if args.case else None
    chp.report(_selected(result, day=args.day, rule=args.rule), args.output, against=args.against, case=case)
    print(f"wrote {args.output}")
    return DONE


def cases(args: Namespace) -> int:
    for name in io.bundled():
        case = chp.read(name)
        print(f"{name:10} {case.attrs['name']}: {sizes(case)}")
    return DONE


def benchmark(args: Namespace) -> int:
    from chp.analysis.plots.benchmark_plots import check_plot

    if args.plot:
        check_plot(args.plot)
    case = _case(args)

    def compared(progress: bool) -> xr.Dataset:
        options = {"time_limit": args.time_limit, "progress": progress}
        if args.kind == "methods":
            result = chp.benchmark.methods(case, args.only, **_flags(args, "tol", "oracle"), **options)
        else:
            result = chp.benchmark.formulations(case, args.only, **options)
        if args.plot:
            chp.benchmark.plot(result, args.plot)
        return result

    return _finish(args, compared)


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    command.__name__: command
    for command in (
        price,
        commit,
        settle,
        compare,
        ranges,
        explain,
        verify,
        days,
        scenarios,
        check,
        convert,
        report,
        cases,
        benchmark,
    )
}
