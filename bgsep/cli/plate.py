"""`bgsep plate`."""

from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli.exits import stop_on_interrupt
from bgsep.cli.options import check_fps
from bgsep.cli.terminal import print_line, show_warnings
from bgsep.errors import ConfigError
from bgsep.span import parse_span
from bgsep.video.live.inputs import parse_input

Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT", help="A video, a TIFF stack, a .npy array, or a folder or a pattern of stills."
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        metavar="IMAGE",
        readable=False,
        help="A PNG, TIFF or JPEG file; ./<input name>_plate.png if unset.",
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a file of that name.")]
Start = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="Search from this time, in its view and light.")
]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Search up to this time.")]
Fps = Annotated[
    float | None,
    typer.Option("--fps", metavar="RATE", callback=check_fps, help="The rate of an input that has none."),
]


def plate(
    input_text: Input,
    output: Output = None,
    overwrite: Overwrite = False,
    start: Start = None,
    end: End = None,
    fps: Fps = None,
) -> None:
    """Write the empty scene as one picture."""
    source, span = parse_input(input_text), parse_span(start, end)
    if not isinstance(source, Path):
        raise ConfigError(f"A plate needs a whole recording, and {source} is live; record some of it first.")

    from bgsep.plate import Request, write_plate

    request = Request(source, output, overwrite, span, fps)
    with stop_on_interrupt() as stop:
        warnings = write_plate(request, stop)
    if warnings is None:
        raise typer.Exit(stop.exit_status)
    show_warnings(warnings)
    print_line("Plate", "bold", str(request.picture))
    print_line("Next", "bold", "Look at it, as whatever never moved is still there; then give it as --plate.")
