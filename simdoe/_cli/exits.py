"""Turn errors into one message and an exit status."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def stop(message: object, status: int) -> NoReturn:
    """End the command with a message on standard error."""
    from simdoe._report.terminal import harmless

    print(f"Error: {harmless(str(message))}", file=sys.stderr)
    raise SystemExit(status)


@contextmanager
def exit_statuses() -> Iterator[None]:
    """Run a command. Anything that is not caught here is a fault of ours, and keeps its traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        yield
        sys.stdout.flush()
    except ValueError as error:
        stop(error, BAD_INPUT)
    except BrokenPipeError:
        # The reader, such as head, has seen enough. Python would complain when it flushes again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(INTERRUPTED) from None
