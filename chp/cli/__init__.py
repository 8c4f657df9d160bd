"""The `chp` command. Nothing numerical is imported until a command runs."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from chp.cli.parser import build_parser
from chp.errors import InputError, InputWarning, SolverError

DONE, FAILED_VERIFICATION, BAD_INPUT, STOPPED_EARLY = 0, 1, 2, 3


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if argv is None:
        _spare_the_collector()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a name that the terminal lacks must not end the run
    try:
        from chp.cli import commands

        with _printing_warnings():
            code: int = commands.COMMANDS[args.command](args)
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(error, BAD_INPUT)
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
    """The libraries make half a million objects, which Python would search for garbage again and again."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Each warning about the input once, as a plain line on stderr."""
    shown, usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"chp: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def _fail(reason: object, code: int) -> int:
    print(f"chp: {reason}", file=sys.stderr)
    return code
