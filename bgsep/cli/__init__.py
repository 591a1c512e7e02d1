"""The command line. A command imports what is slow inside its body, so that `--help` is instant."""

from bgsep.cli.app import main

__all__ = ["main"]
