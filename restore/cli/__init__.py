"""The command line: parse, call, print."""

from restore.cli.main import main

__all__ = ["main"]
