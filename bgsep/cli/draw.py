"""`bgsep draw`."""

from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli.run import Input, TrustCert, VerifyTls
from bgsep.cli.terminal import print_line, show_warnings
from bgsep.span import parse_span
from bgsep.video.live.inputs import parse_input, verified

Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="PAGE", readable=False, help="The page; ./<input name>_draw.html if unset."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a file of that name.")]
SceneFile = Annotated[
    Path | None, typer.Option("--scene", metavar="FILE", readable=False, help="Start from this scene file.")
]
Start = Annotated[str | None, typer.Option("--start", metavar="TIME", help="Draw on the frame at this time.")]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Show no motion from this time on.")]
NoOpen = Annotated[bool, typer.Option("--no-open", help="Only write the page, even if there is a screen.")]


def draw(
    input_text: Input,
    output: Output = None,
    overwrite: Overwrite = False,
    scene: SceneFile = None,
    start: Start = None,
    end: End = None,
    no_open: NoOpen = False,
    verify_tls: VerifyTls = False,
    trust_cert: TrustCert = None,
) -> None:
    """Draw zones, lines, ignored areas and a scale, in a browser."""
    source, span = parse_input(input_text), parse_span(start, end)
    if verify_tls or trust_cert:
        source = verified(source, trust_cert)

    from bgsep.draw.page import Request, show_page, write_page

    request = Request(source, output, overwrite, scene, span)
    show_warnings(write_page(request))
    print_line("Page", "bold", str(request.page))
    is_open = not no_open and show_page(request.page)
    where = "Draw in the browser" if is_open else "Open it in a browser, on any machine, and draw"
    print_line("Next", "bold", f"{where}; then save the scene file, and give that to bgsep run as --scene.")
