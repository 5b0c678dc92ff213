"""A small program that clears up after its parent, however that ends.

The parent writes a JSON line for each process or folder that it takes on or gives up. When it dies, even by SIGKILL,
the pipe closes. A thread in each child could not do this job, since compiled code may never let it run.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys


def kill_tree(pid: int) -> None:
    """End a process that leads a group of its own, and all that it started."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def main() -> None:
    held: set[int | str] = set()
    for line in sys.stdin:
        taken, item = json.loads(line)
        (held.add if taken else held.discard)(item)
    for item in sorted(held, key=lambda item: isinstance(item, str)):
        if isinstance(item, int):
            kill_tree(item)
        else:
            shutil.rmtree(item, ignore_errors=True)


if __name__ == "__main__":
    main()
