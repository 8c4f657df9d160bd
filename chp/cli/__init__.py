"""The `chp` command. Nothing numerical is imported until a command runs."""

import io
import os
import sys
from collections.abc import Sequence

from chp.cli.parser import build_parser
from chp.errors import InputError, SolverError

DONE, FAILED_VERIFICATION, BAD_INPUT, STOPPED_EARLY = 0, 1, 2, 3


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a name that the terminal lacks must not end the run
    try:
        from chp.cli import commands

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


def _fail(reason: object, code: int) -> int:
    print(f"chp: {reason}", file=sys.stderr)
    return code
