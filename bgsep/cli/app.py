"""The `bgsep` command: its subcommands, and the one place where errors become messages."""

import atexit
import gc
import re
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from bgsep import __version__
from bgsep.cli import exits
from bgsep.cli.batch import batch
from bgsep.cli.compare import compare
from bgsep.cli.demo import demo
from bgsep.cli.doctor import doctor
from bgsep.cli.draw import draw
from bgsep.cli.evaluate import evaluate
from bgsep.cli.plate import plate
from bgsep.cli.run import run
from bgsep.cli.terminal import harmless, print_error
from bgsep.errors import OUT_OF_MEMORY, BgsepError, ConfigError, is_out_of_memory
from bgsep.machine import silence_decoders
from bgsep.video.live.inputs import Address, is_address

# docs/commands.md has the same headings and order. A flag that is not listed here comes last.
_TOPICS = {
    "Most used": "--output --outputs --plate --sensitivity --min-area --refine",
    "What counts as foreground": "--absorb-after --roi --camera",
    "Counts and measures": "--zone --line --scene --individuals",
    "Events": "--event-gap --min-event --event-padding",
    "Reading": "--join --start --end --max-frames --fps --causal --reconnect --verify-tls --trust-cert",
    "Writing": "--overwrite --resume --format --true-background",
    "Settings and models": "--method --config --save-model --load-model --freeze",
    "Hardware": "--jobs --scheduler --device --kernels --hardware-codecs --threads",
    "The paper's solvers": "--sampling --solver --order --snapshot-interval --seed",
}


class ByTopic(TyperCommand):
    """Typer has headings of its own only in rich's boxes, which bgsep does without."""

    # The types are click's, which newer typers keep in a private copy.
    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments, flags = [], {}
        for parameter in self.get_params(ctx):
            if not (record := parameter.get_help_record(ctx)):
                continue
            if parameter.param_type_name == "argument":
                arguments.append((parameter.metavar, record[1]))  # typer would add its Python type
            else:
                flags[max(parameter.opts, key=len)] = record
        sections = {"Arguments": arguments}
        for topic, names in _TOPICS.items():
            sections[topic] = [flags.pop(name) for name in names.split() if name in flags]
        sections["Other"] = list(flags.values())
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


class _Commands(TyperGroup):
    """Typer's own errors quote the arguments, which may be names of files."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := vars(error).get("message"), str):
                vars(error)["message"] = harmless(message)
            raise


# No rich markup: its boxes break a file name over lines, and it is slow to import.
app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command(cls=ByTopic)(run)
app.command()(draw)
app.command()(plate)
app.command()(compare)
app.command(cls=ByTopic)(batch)
app.command(cls=ByTopic)(evaluate)
app.command()(demo)
app.command()(doctor)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bgsep {__version__}")
        raise typer.Exit


@app.callback()
def _bgsep(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Split video into background and foreground."""


def masked(arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Hide the secrets in addresses, so that no error of typer's can print them.

    Returns the safe arguments, and a map from each safe value back to the original.
    """
    safe, originals = [], {}
    for argument in arguments:
        flag = match[0] if (match := re.match(r"--[\w-]+=", argument)) else ""
        value = argument.removeprefix(flag)
        shown = str(Address(value)) if is_address(value) else value
        originals[shown] = value
        safe.append(flag + shown)
    return safe, originals


def _spare_the_collector() -> None:
    """Make full garbage collections rare. Walking Numba's objects, and any of torch's, is slow."""
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(_skip_the_last_collection)


def _skip_the_last_collection() -> None:
    if "triton" not in sys.modules:  # Its bindings would fill the screen with what they take for leaks.
        gc.freeze()


def run_command(arguments: Sequence[str] | None) -> int:
    if arguments is None:
        _spare_the_collector()
    silence_decoders()
    safe_arguments, originals = masked(sys.argv[1:] if arguments is None else arguments)
    try:
        app(safe_arguments, prog_name="bgsep", obj=originals)
    except SystemExit as ending:  # how typer always ends
        return int(ending.code or 0)
    except BgsepError as error:
        print_error(error)
        return exits.WRONG_USAGE if isinstance(error, ConfigError) else exits.FAILED
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        print_error(OUT_OF_MEMORY)
        return exits.FAILED
    return exits.DONE
