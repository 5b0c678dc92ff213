"""The part of a store that belongs to one model."""

import os
import time
from collections.abc import Sequence

from sim._running.models.call import Caller
from sim._running.models.command import Command
from sim._running.models.model import Failure, Outcome
from sim._running.storage.files import file_digests
from sim._running.storage.fingerprint import fingerprint
from sim._running.storage.store import Store

_CHEAP_SECONDS = 0.002


class Shelf:
    """Finds and keeps the runs of a model, which it recognises by its fingerprint.

    A model may change its own data, by filling a cache or counting its calls. The fingerprint that it has after a
    batch is therefore recorded as another name of the same model. A change between batches is the user's.
    """

    def __init__(
        self, path: str | os.PathLike[str], caller: Caller, *, version: str | None, timeout: float | None, retry: bool
    ) -> None:
        self._caller, self._version, self._timeout, self._retry = caller, version, timeout, retry
        self._options = fingerprint(sorted(caller.fixed.items()), caller.outputs, caller.skip, caller.antithetic)
        self._aliases: dict[str, str] = {}
        self._doubtful: list[tuple[int, str, int, Failure]] = []
        self._works = False
        self._fingerprint = self._take_fingerprint()
        self._store = Store(path)
        self.entropy = self._store.entropy
        self._look_up()

    def _take_fingerprint(self) -> str:
        start, function = time.thread_time(), self._caller.function
        if isinstance(function, Command):
            # An argument that is found in the command's folder reaches the program as another text.
            resolved = [part for part, path in function._paths.items() if not part.endswith(str(path))]
            digest = fingerprint(function.argv, resolved, bool(function.template), self._version)
        elif self._version is not None:
            digest = fingerprint(getattr(function, "__qualname__", type(function).__name__), self._version)
        else:
            digest = fingerprint(function)
        self._cheap = time.thread_time() - start < _CHEAP_SECONDS
        self._watching = True
        return digest

    def _look_up(self) -> None:
        function = self._caller.function
        files = file_digests(function._files()) if isinstance(function, Command) and self._version is None else {}
        self._model, self._variant = self._store.variant(self._fingerprint, files, self._options)
        self._fresh = True

    def model_changed(self) -> bool:
        """Before a batch, notice a change since the last. A model with much data is taken as it was at first."""
        if self._fresh or not self._cheap:
            self._watching, self._fresh = self._fresh, False
            return False
        before, self._fingerprint = self._fingerprint, self._take_fingerprint()
        if self._fingerprint != before:
            self._look_up()
            self._fresh = False
        return self._fingerprint != before

    def note_own_changes(self) -> None:
        """After a batch in this process, accept the model as it has left itself."""
        if self._watching:
            before, self._fingerprint = self._fingerprint, self._take_fingerprint()
            if self._fingerprint != before:
                self._aliases = {self._fingerprint: self._model}

    def find(self, settings: Sequence[str], seeds: Sequence[int]) -> list[Outcome | None]:
        """Return the stored run for each pair of a setting and a seed, or None where it has to be made."""
        found = self._store.find(self._variant, settings, seeds)
        for place, outcome in enumerate(found):
            if not isinstance(outcome, Failure):
                self._works = self._works or outcome is not None
            elif self._retry or outcome.timeout not in (None, self._timeout):
                found[place] = None
        return found

    def put(self, setting: str, seed: int, outcome: Outcome) -> None:
        """Keep a run. Failures count only once a run has worked: until then a missing licence may be to blame."""
        if isinstance(outcome, Failure) and not self._works:
            self._doubtful.append((self._variant, setting, seed, outcome))
            return
        self._works = True
        while self._doubtful:
            self._store.put(*self._doubtful.pop())
        self._store.put(self._variant, setting, seed, outcome)

    def close(self) -> None:
        try:
            if self._aliases:
                self._store.add_aliases(self._aliases)
        finally:
            self._store.close()
