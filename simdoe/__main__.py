"""Lets ``python -m simdoe`` stand in for the command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python looks in the current folder first, where a model named sim.py or random.py would hide that module.
    if Path(sys.path[0]) == Path.cwd() != Path(__file__).parents[1]:
        sys.path.append(sys.path.pop(0))

    from simdoe._cli import main

    main()
