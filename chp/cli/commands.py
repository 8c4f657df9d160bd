"""What each command does: read, call the library, write, summarise."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

import chp
from chp import io
from chp.case.doubts import warnings_of
from chp.cli import DONE, FAILED_VERIFICATION, STOPPED_EARLY, summary
from chp.errors import InputError


def _read(args: Namespace, source: str) -> xr.Dataset:
    data = chp.read(source, encoding=args.encoding, date_order=args.date_order, decimal=args.decimal)
    if args.first is not None or args.hours is not None:
        data = chp.window(data, args.first, args.hours)
    return data if args.step_hours is None else chp.resample(data, args.step_hours)


def _case(args: Namespace) -> xr.Dataset:
    """The case, once it is known that the output can be written and is not the case itself."""
    if output := getattr(args, "output", None):
        if Path(output).exists() and Path(args.case).exists() and Path(output).samefile(args.case):
            raise InputError("the result would replace the case; choose another name", output)
        io.check_target(output, is_case=False)
    return _read(args, args.case)


def _own(path: str | None) -> xr.Dataset | None:
    """A result, or a user's own schedule or prices."""
    return None if path is None else io.read_any(path)


def _finish(args: Namespace, result: xr.Dataset, describe: Callable[[xr.Dataset], str]) -> int:
    # The summary is printed even if the file cannot be written, so that a long solve is not lost.
    try:
        if args.output:
            chp.write(result, args.output)
    finally:
        print(describe(result))
    return _exit_code(result)


def _exit_code(result: xr.Dataset) -> int:
    return DONE if result.attrs.get("status", "optimal") in ("optimal", "given") else STOPPED_EARLY


def _pricing(args: Namespace) -> dict[str, Any]:
    names = ("rule", "method", "oracle", "tol", "time_limit", "iteration_limit", "scheduler", "intuitive")
    return {name: getattr(args, name) for name in names} | {"progress": not args.quiet}


def price(args: Namespace) -> int:
    extra = {"start": _own(args.start), "schedule": _own(args.schedule), "canonical": args.canonical}
    return _finish(args, chp.price(_case(args), **_pricing(args), **extra), summary.prices)


def commit(args: Namespace) -> int:
    options = {name: getattr(args, name) for name in ("gap", "time_limit", "solver", "intuitive")}
    return _finish(
        args,
        chp.commit(_case(args), given=_own(args.given), progress=not args.quiet, **options),
        summary.schedule,
    )


def settle(args: Namespace) -> int:
    return _finish(
        args,
        chp.settle(_case(args), io.read_any(args.schedule), io.read_any(args.prices)),
        summary.settlement,
    )


def compare(args: Namespace) -> int:
    result = chp.compare(
        _case(args),
        _own(args.schedule),
        rules=args.rules,
        time_limit=args.time_limit,
        progress=not args.quiet,
    )
    return _finish(args, result, summary.comparison)


def ranges(args: Namespace) -> int:
    return _finish(
        args, chp.price_ranges(_case(args), args.zone, args.time, time_limit=args.time_limit), summary.ranges
    )


def explain(args: Namespace) -> int:
    case = _case(args)
    prices = chp.read(args.result) if args.result else chp.price(case)
    print(chp.explain(case, prices, args.time, args.zone, window=args.window).attrs["text"])
    return _exit_code(prices)


def verify(args: Namespace) -> int:
    verification = chp.verify(_case(args), chp.read(args.result), scheduler=args.scheduler)
    print(verification)
    return DONE if verification else FAILED_VERIFICATION


def days(args: Namespace) -> int:
    options = {name: getattr(args, name) for name in ("look_ahead", "gap", "independent", "resume")}
    return _finish(args, chp.price_days(_case(args), **options, **_pricing(args)), summary.many)


def scenarios(args: Namespace) -> int:
    if args.output:
        if Path(args.output).resolve() in [Path(each).resolve() for each in args.cases]:
            raise InputError("the result would replace a case; choose another name", args.output)
        io.check_target(args.output, is_case=False)
    stems = [Path(each).stem for each in args.cases]
    names = stems if len(set(stems)) == len(stems) else args.cases
    cases = {name: _read(args, source) for name, source in zip(names, args.cases, strict=True)}
    return _finish(args, chp.price_scenarios(cases, resume=args.resume, **_pricing(args)), summary.many)


def check(args: Namespace) -> int:
    case = _case(args)
    chp.check(case)
    count = len(warnings_of(case))
    verdict = f"it can be priced, but see the {count} warning{'s' * (count > 1)}" if count else "no problems"
    print(f"{args.case}: {verdict}\n{summary.case(case)}")
    return DONE


def convert(args: Namespace) -> int:
    chp.write(_read(args, args.case), args.output)
    print(f"wrote {args.output}")
    return DONE


def report(args: Namespace) -> int:
    if Path(args.output).suffix.lower() not in (".html", ".htm"):
        raise InputError("a report's name must end in .html", args.output)
    chp.report(chp.read(args.result), args.output)
    print(f"wrote {args.output}")
    return DONE


def cases(args: Namespace) -> int:
    for name in io.bundled():
        case = chp.read(name)
        print(f"{name:10} {case.attrs['name']}: {summary.case(case)}")
    return DONE


def benchmark(args: Namespace) -> int:
    from chp.analysis.benchmark_plots import check_plot

    if args.plot:
        check_plot(args.plot)
    options = {"time_limit": args.time_limit, "progress": not args.quiet}
    if args.kind == "methods":
        result = chp.benchmark.methods(_case(args), args.only, tol=args.tol, oracle=args.oracle, **options)
    else:
        result = chp.benchmark.formulations(_case(args), args.only, **options)
    code = _finish(args, result, summary.benchmark)
    if args.plot:
        chp.benchmark.plot(result, args.plot)
    return code


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    each.__name__: each
    for each in (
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
