"""The command line: parse, call, print."""

from restore.cli.main import command, main

__all__ = ["command", "main"]
