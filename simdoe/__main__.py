"""Lets ``python -m simdoe`` stand in for the command."""

from simdoe._cli import main

if __name__ == "__main__":
    main()
