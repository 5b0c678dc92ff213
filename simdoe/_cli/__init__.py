"""The command line. Only a command that runs loads the libraries, so that --help answers at once."""

from simdoe._cli.app import main

__all__ = ["main"]
