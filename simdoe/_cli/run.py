"""simdoe run"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import sim
from simdoe._cli.exits import FAILED, stop
from simdoe._cli.shared import Options, print_warnings
from simdoe._messages import collected_warnings
from simdoe._report.data import as_json, study_data
from simdoe._report.subjects.study import study_page
from simdoe._report.terminal import as_text, harmless
from simdoe._study.pipeline import run_study

_CONNECT_SECONDS = 10


def run(options: Options) -> None:
    """Run a study, and print its answer."""
    out = Path(options.out or f"{Path(options.study).stem}-results")
    if options.scheduler and options.workers != 1:
        raise ValueError("--workers starts processes here, and --scheduler uses a cluster's. Give only one.")
    try:
        with _cluster(options.scheduler) as client, _model_output_on_stderr(), collected_warnings():
            place = {"workers": options.workers, "executor": client, "retry": options.retry}
            result = run_study(options.study, out=out, progress=not options.quiet, **place)
    except sim.ModelError as error:
        stop(error, FAILED)
    except KeyboardInterrupt:
        print("The finished runs are stored. Repeat the command to go on.", file=sys.stderr)
        raise
    where = f"Report: {harmless(str(out / 'report.html'))}"
    if options.json:
        print(as_json(study_data(result)), end="", flush=True)
    elif not result.failure:
        print(f"{as_text(study_page(result))}\n\n{where}", flush=True)
    print_warnings(text for text in result.warnings if text not in (result.failure or ""))
    if result.failure:
        stop(f"{result.failure}\n{where}", FAILED)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler', and check the address."
        ) from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker. Start one with: dask worker {harmless(address)}", file=sys.stderr)
        yield client


@contextmanager
def _model_output_on_stderr() -> Iterator[None]:
    """Keep what a model prints out of the results. Workers and compiled code write to the descriptor itself."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
