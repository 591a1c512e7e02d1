"""The command line. A command imports what is slow inside its body, so that `--help` is instant."""

from collections.abc import Sequence

from bgsep.cli import exits


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        from bgsep.cli.app import run_command

        return run_command(arguments)
    except KeyboardInterrupt:  # before a command has taken Ctrl-C in hand
        return exits.INTERRUPTED
