"""simdoe init"""

import shlex
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

from simdoe._files import write_atomically


def init(options: SimpleNamespace) -> None:
    """Copy the starter study and its model."""
    folder = Path(options.folder)
    targets = {
        folder / name: files("simdoe").joinpath("_starter", name).read_bytes() for name in ("study.toml", "plant.py")
    }
    for path, content in targets.items():
        if path.exists() and not options.overwrite and not (path.is_file() and path.read_bytes() == content):
            raise ValueError(f"{path} exists. Name another folder, as in 'simdoe init trial', or give --overwrite.")
    for path, content in targets.items():
        write_atomically(path, content)
    study, model = targets
    print(f"Wrote {study} and {model}. Run them with:")
    print(f"  simdoe run {shlex.quote(study.as_posix())} --out {shlex.quote((folder / 'results').as_posix())}")
