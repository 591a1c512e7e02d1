"""Write the page. It holds its pictures, style and scripts, so it needs no server and no network."""

import hashlib
import os
import re
import shlex
import sys
import webbrowser
from base64 import b64encode
from contextlib import ExitStack, closing
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from threading import Event

import cv2

from bgsep.draw.backdrop import Backdrop, find_backdrop
from bgsep.errors import ConfigError, OutputError
from bgsep.files import absolute, is_folder, printable, write_whole, writing
from bgsep.pipeline.job import default_output
from bgsep.report.page import data_uri, picture_uri, render_page
from bgsep.scene import Line, Scene, Zone
from bgsep.scene_file import read_scene
from bgsep.span import WHOLE, Span, timecode
from bgsep.toml_file import MAX_BYTES, MAX_DEPTH
from bgsep.video.live.inputs import Address, Camera, LiveInput
from bgsep.video.opening import open_live, open_source
from bgsep.video.source import Size, Source

_SCRIPTS = ("toml.js", "scene.js", "drawing.js", "board.js", "panel.js")
# The command asks for each of these outputs if one of the kinds of shape beside it is drawn.
_OUTPUTS_FOR = {
    "tracks": ("zones", "lines", "scale"),
    "crossings": ("lines",),
    "visits": ("zones",),
    "events": ("zones", "ignore"),
    "overlay": ("zones", "lines", "ignore", "scale"),
}


@dataclass(frozen=True)
class Request:
    """What `bgsep draw` is asked for."""

    input: Path | LiveInput
    output: Path | None = None
    """The page, or a folder for it."""
    overwrite: bool = False
    scene_file: Path | None = None
    span: Span = WHOLE

    @property
    def page(self) -> Path:
        name = default_output(self.input, "_draw.html")
        if self.output is None:
            return name
        return self.output / name if is_folder(self.output) or not self.output.suffix else self.output


def write_page(request: Request) -> list[str]:
    """Returns the warnings about the input."""
    scene = read_scene(request.scene_file) if request.scene_file else Scene()
    _check_target(request)
    with ExitStack() as opened:
        source = _open(request, stop := Event(), opened)
        scene = scene.fitted(*source.size)
        warnings = source.warnings  # Later ones would tell of the frames that were left out on purpose.
        content = _rendered(request, source.size, scene, find_backdrop(source, stop))
    _check_target(request)  # The file may have appeared meanwhile.
    with writing(request.page):
        request.page.parent.mkdir(parents=True, exist_ok=True)
    write_whole(request.page, content)
    return warnings


def show_page(page: Path) -> bool:
    """Open it in a browser, if there is a screen. Without one, a text browser would take the terminal."""
    if sys.platform in ("win32", "darwin"):
        has_screen = "SSH_CONNECTION" not in os.environ
    else:
        has_screen = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    return has_screen and webbrowser.open(page.resolve().as_uri())


def _check_target(request: Request) -> None:
    page = request.page
    if page.suffix.lower() not in (".html", ".htm"):
        raise ConfigError(f"-o names the page, so it must end in .html or be a folder, unlike {page}.")
    with writing(page):
        if not os.path.lexists(page):
            return
        for path in (request.input, request.scene_file):
            if isinstance(path, Path) and path.exists() and page.exists() and page.samefile(path):
                raise OutputError(f"The page would replace the input {path}; choose another name with -o.")
    if not request.overwrite:
        raise OutputError(f"{page} exists; pass --overwrite to replace it, or choose another name with -o.")


def _open(request: Request, stop: Event, opened: ExitStack) -> Source:
    if isinstance(request.input, Path):
        return open_source(request.input, span=request.span)
    if request.span != WHOLE:
        raise ConfigError(f"--start and --end are for files, not {request.input}.")
    return opened.enter_context(closing(open_live(request.input, None, stop)))


def _rendered(request: Request, size: Size, scene: Scene, backdrop: Backdrop) -> bytes:
    origin, folder = request.input, files(__package__) / "templates"
    script = "\n".join((folder / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    # A browser would rename a download that has other signs, and the command would then miss it.
    stem = re.sub(r"[^\w-]+", "_", default_output(origin, "_scene").name).lstrip("-")
    given = {
        "size": size,
        "shapes": _shapes(scene),
        "file": printable(request.scene_file.name) if request.scene_file else f"{stem}.toml",
        "command": " ".join(map(_quoted, _command(request))),
        "isWindows": os.name == "nt",
        "outputs": list(_OUTPUTS_FOR.items()),
        "maxBytes": MAX_BYTES,
        "maxDepth": MAX_DEPTH,
    }
    tint = None if backdrop.tint is None else cv2.imencode(".png", backdrop.tint)[1].tobytes()
    values = {
        "name": printable(absolute(origin).name if isinstance(origin, Path) else origin),
        "size": size,
        "backdrop": backdrop,
        "picture": picture_uri(backdrop.picture),
        "tint": tint and data_uri("image/png", tint),
        "length": f"{backdrop.seconds:.3g} s" if backdrop.seconds < 100 else timecode(backdrop.seconds)[:-4],
        "hides_secrets": isinstance(origin, Address) and str(origin) != origin.secret_url,
        "given": given,
        "script": script,
        "script_hash": b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return render_page("bgsep.draw", "draw.html", values)


def _shapes(scene: Scene) -> list[dict[str, object]]:
    """As the page's scripts hold them. A list keeps their order, whatever their names."""
    named: dict[str, tuple[Zone | Line, ...]] = {
        "zones": scene.zones,
        "lines": scene.lines,
        "ignore": scene.ignore,
    }
    shapes = [{"kind": kind, **shape._asdict()} for kind, some in named.items() for shape in some]
    if scale := scene.scale:
        shapes.append({"kind": "scale", **scale._asdict(), "length": repr(scale.length).removesuffix(".0")})
    return shapes


def _command(request: Request) -> list[str]:
    """The start of the command. Its paths are absolute, so that it runs wherever the scene file is saved."""
    origin, span = request.input, request.span
    if isinstance(origin, Path):
        words = [str(absolute(origin))]
    elif isinstance(origin, Address):
        words = [str(origin)]  # A page may be passed on, so it never holds a password.
        if origin.must_verify:
            words += ["--trust-cert", str(absolute(origin.trusted))] if origin.trusted else ["--verify-tls"]
    else:
        words = [str(origin.index) if isinstance(origin, Camera) else "-"]
    for flag, time_s in (("--start", span.start_s), ("--end", span.end_s)):
        words += [flag, f"{time_s:f}".rstrip("0").rstrip(".")] if time_s else []
    return ["bgsep", "run", *words]


def _quoted(word: str) -> str:
    if os.name == "nt":
        return word if re.fullmatch(r"[\w:\\/.-]+", word) else f'"{word}"'
    if printable(word) != word:  # A page cannot hold a name that is not UTF-8, but a shell can spell it.
        return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
    return shlex.quote(word)
