"""The `nilmtk-lbm` command: argument parsing and printing, nothing else.

So that `--help` is quick, each command imports what it works with only when it runs.
"""

from nilmtk_lbm.cli.app import main

__all__ = ["main"]
