"""The `chp` command. Nothing numerical is imported until a command runs."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from chp.cli.parser import build_parser
from chp.errors import InputError, SolverError, Stopped

DONE, FAILED_VERIFICATION, BAD_INPUT, STOPPED_EARLY = 0, 1, 2, 3


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if argv is None:
        _spare_the_collector()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A character that the terminal cannot show must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from chp.cli import commands, stderr

        with stderr.printing_warnings(whole=getattr(args, "verbose", args.command in ("check", "convert"))):
            code: int = commands.COMMANDS[args.command](args)
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(error, BAD_INPUT)
    except Stopped as stop:
        advice = "; allow more with --time-limit" if stop.status == "time_limit" else ""
        return _fail(f"{stop}{advice}", STOPPED_EARLY)
    except SolverError as error:
        return _fail(error, STOPPED_EARLY)
    except MemoryError:
        return _fail("out of memory; try a shorter window or fewer units", STOPPED_EARLY)
    except KeyboardInterrupt:
        return _fail("interrupted", STOPPED_EARLY)
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it closes stdout.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE


def _spare_the_collector() -> None:
    """Collect garbage less often, or Python would scan the libraries' half a million objects many times."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _fail(reason: object, code: int) -> int:
    print(f"chp: {reason}", file=sys.stderr)
    return code
