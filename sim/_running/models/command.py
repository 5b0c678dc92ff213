"""An external program as a model."""

import copy
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sim._running.models.model import Failure, RunFailed, did_you_mean, positive, timed_out
from sim._running.models.printed import parse_printed
from sim._running.processes import children

_TEMPLATE_SUFFIXES = (".template", ".tmpl")
_ERROR_LINES = 20


class Command:
    """A program that is started once per run, without a shell, in a new empty folder, and prints JSON or CSV.

    Parameters
    ----------
    argv
        The program and its arguments. ``{speed}`` stands for a factor or a fixed value, ``{speed:.3f}`` formats it,
        and ``{{speed}}`` is the text ``{speed}``. There are also ``{seed}``, ``{folder}``, and ``{input}`` for the
        filled-in template. An argument that names a file in `folder` is passed as its full path.
    template
        A text file with the same placeholders. It is filled in and written to the run's folder under its own name,
        less any ending ``.template`` or ``.tmpl``.
    timeout
        Seconds after which the program, and all that it started, is ended and the run counts as failed.
    folder
        Where relative paths start. The default is the current folder.
    """

    def __init__(
        self,
        argv: Sequence[str | os.PathLike[str] | float],
        *,
        template: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        if isinstance(argv, str | bytes | os.PathLike) or not len(argv):
            raise ValueError(
                f"A command is a list of the program and its arguments, such as ['./plant', '{{speed}}'], not {argv!r}."
            )
        self.argv = tuple(str(part) for part in argv)
        self.timeout = None if timeout is None else positive("timeout", timeout)
        self.folder = Path(folder or ".").absolute()
        self.template = None if template is None else self.folder / template
        if not self.folder.is_dir():
            raise ValueError(f"The command's folder {self.folder} does not exist.")
        if self.template and not self.template.is_file():
            raise ValueError(f"The template {self.template} does not exist. Relative paths start at {self.folder}.")
        self._program = self._find_program()
        self._paths = {part: path for part in self.argv[1:] if (path := self._find_file(part))}

    def __repr__(self) -> str:
        return f"Command({list(self.argv)!r}{f', template={self.template.name!r}' if self.template else ''})"

    def __call__(self, /, seed: int = 0, **setting: Any) -> Any:
        """Make one run, and return what the program printed as a number, a series or a mapping."""
        place = tempfile.mkdtemp(prefix="simdoe-")
        with children.removing(place):
            work = Path(place, "run")
            work.mkdir()
            values = self._values(work, seed) | setting
            if self.template:
                (work / self._input_name).write_bytes(_fill(self._text(), values).encode(errors="surrogateescape"))
            argv = [self._program, *(self._argument(part, values) for part in self.argv[1:])]
            status = self._wait(argv, work)
            if status == -getattr(signal, "SIGKILL", 9):
                # Most often the doing of the system or of the user, and no property of this run.
                status = self._wait(argv, work)
            printed, errors = (Path(place, name).read_bytes().decode(errors="replace") for name in ("out", "err"))
        try:
            if status != 0:
                raise ValueError("" if status is None else f"it {children.ending(status)}")
            result, remarks = parse_printed(printed)
        except ValueError as error:
            _pass_on(printed, errors)
            last = (errors.strip() or printed.strip()).replace(str(work), ".").splitlines()[-_ERROR_LINES:]
            if status is None and self.timeout:
                raise RunFailed(timed_out(self.timeout)) from None
            cause = f"the command gave no result, as {error}" + (f": {last[-1].strip()[:300]}" if last else "")
            raise RunFailed(Failure(cause, "\n".join(f"  {line[:300]}" for line in last))) from None
        _pass_on(remarks, errors)
        if not isinstance(result, dict):
            return result
        given = {"seed": seed, **setting}
        return {name: value for name, value in result.items() if name not in given or not _echoes(value, given[name])}

    def _wait(self, argv: list[str], work: Path) -> int | None:
        """Return the exit status, or None after a timeout."""
        # Files, unlike pipes, cannot fill up, or be held open by something that the program left behind.
        with (work.parent / "out").open("wb") as out, (work.parent / "err").open("wb") as err:
            try:
                process = children.start(argv, cwd=work, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
            except OSError as error:
                raise RunFailed(Failure(f"cannot start {self.argv[0]}: {error.strerror}")) from None
        late = threading.Event()

        def stop() -> None:
            late.set()
            children.kill(process)

        # Popen's own timeout polls, which would add up to 50 ms to every run.
        timer = threading.Timer(min(self.timeout or math.inf, threading.TIMEOUT_MAX), stop)
        try:
            timer.start()
            status = process.wait()
        finally:
            timer.cancel()
            children.end(process)
        return None if late.is_set() else status

    def _limited_to(self, timeout: float | None) -> "Command":
        """Return a copy with the shorter of the two timeouts."""
        limited = copy.copy(self)
        limited.timeout = min(filter(None, (self.timeout, timeout)), default=None)
        return limited

    def _check(self, factors: Collection[str], fixed: Iterable[str]) -> list[str]:
        """Refuse unknown placeholders, and return a warning for the factors that never reach the program."""
        known = [*factors, *fixed, *self._values(self.folder, 0)]
        texts = [*self.argv[1:], self._text() if self.template else ""]
        found = [match for text in texts for match in _placeholders(known).finditer(text)]
        for name in (match["unknown"] for match in found if match["unknown"]):
            raise ValueError(
                f"The command has the placeholder {{{name}}}, but there is no such factor. "
                f"{did_you_mean(name, known)} For the text itself, write {{{{{name}}}}}."
            )
        idle = [name for name in factors if name not in {match["name"] for match in found}]
        return [f"The command has no placeholder for {', '.join(map(repr, idle))}, so it never sees it."] * bool(idle)

    def _files(self) -> dict[str, Path]:
        """The files that the results depend on, by the name under which they were given."""
        named = {part: path for part, path in self._paths.items() if path.is_file()}
        return {"program": Path(self._program), **({"template": self.template} if self.template else {}), **named}

    @property
    def _input_name(self) -> str:
        assert self.template
        return self.template.stem if self.template.suffix in _TEMPLATE_SUFFIXES else self.template.name

    def _text(self) -> str:
        assert self.template
        return self.template.read_bytes().decode(errors="surrogateescape")

    def _values(self, work: Path, seed: int) -> dict[str, Any]:
        return {"seed": seed, "folder": self.folder, **({"input": work / self._input_name} if self.template else {})}

    def _argument(self, part: str, values: Mapping[str, Any]) -> str:
        option, _ = _split_option(part)
        if part not in self._paths:
            return _fill(part, values)
        return option + (self._input_name if self._paths[part] == self.template else str(self._paths[part]))

    def _find_program(self) -> str:
        name = self.argv[0]
        nearby = self.folder / name
        found = shutil.which(nearby) if Path(name).name != name else shutil.which(name) or shutil.which(nearby)
        if found:
            return str(Path(found).absolute())
        if nearby.is_file():
            raise ValueError(f"{nearby} is not executable. Make it so, or put its interpreter in front of it.")
        hint = " Give each argument as an item of its own." if " " in name else ""
        raise ValueError(f"The program {name!r} is neither in {self.folder} nor on the search path.{hint}")

    def _find_file(self, part: str) -> Path | None:
        _, name = _split_option(part)
        path = self.folder / name
        if self.template and name == self._input_name:
            return self.template
        # A bare word such as "run" is an option of the program's, even if a folder happens to have that name.
        is_folder = bool(name.strip("./\\")) and Path(name).name != name and os.path.isdir(path)  # noqa: PTH112
        return path if is_folder or os.path.isfile(path) else None  # noqa: PTH113 - these accept any text


def _split_option(part: str) -> tuple[str, str]:
    match = re.match(r"--?[\w-]+=", part)
    return (match[0], part[match.end() :]) if match else ("", part)


def _placeholders(names: Iterable[str]) -> re.Pattern[str]:
    """Match placeholders only, so that the braces of JSON, C or a shell's variables can stay as they are."""
    known = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    spec = r"[<>^+\- #0-9,_.]*[bdeEfFgGnosxX%]?"
    return re.compile(
        rf"\{{(?P<text>\{{(?:{known}|[^\W\d]\w*)(?::{spec})?\}})\}}"
        rf"|\{{(?P<name>{known})(?::(?P<spec>{spec}))?\}}"
        rf"|(?<![$\w])\{{(?P<unknown>[^\W\d]\w*)(?::\.\d+[efg])?\}}"
    )


def _fill(text: str, values: Mapping[str, Any]) -> str:
    def replacement(match: re.Match[str]) -> str:
        if match["name"] is None:
            return match["text"] or match[0]
        value = values[match["name"]]
        if match["spec"]:
            return format(value, match["spec"])
        return str(value).lower() if isinstance(value, bool) else str(value)

    return _placeholders(values).sub(replacement, text)


def _echoes(printed: Any, given: Any) -> bool:
    """Whether an output only repeats an input, perhaps rounded, as many programs do beside their results."""
    if isinstance(printed, list):
        return all(_echoes(each, given) for each in printed)
    if isinstance(printed, int | float) and isinstance(given, int | float):
        return math.isclose(printed, given, rel_tol=1e-2, abs_tol=1e-6)
    return str(printed).lower() == str(given).lower()


def _pass_on(*texts: str) -> None:
    for text in texts:
        if text.strip() and sys.stderr:
            sys.stderr.write(text.strip("\n") + "\n")
