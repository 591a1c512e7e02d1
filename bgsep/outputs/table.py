"""The table of outputs: everything that `--outputs` can ask for.

To add an output, write its `Writer` and give it a row in `OUTPUTS`. It need not be a picture. The flag,
the guard on the folder, `--overwrite` and the resuming of a batch all follow from the row.

`--help` imports this module, so a row imports its writer only when it is opened.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, cast

from bgsep.outputs import numbered
from bgsep.outputs.places import Format, Place

if TYPE_CHECKING:
    from bgsep.outputs.writer import Context, Writer

Opener = Callable[[Path, "Context"], "Writer"]


@dataclass(frozen=True)
class Output:
    """One row of the table, whose key is the output's name."""

    place: Callable[[Format], Place]
    open: Opener
    """Takes the path of the place. It is called when the first result is ready."""
    needs: tuple[str, ...] = ()
    """What the stages must give it, by the names in `stages/chain.py`."""
    draws: bool = True
    """Whether it draws pictures. If no output of a run does, the backgrounds are not drawn either."""
    is_layer: bool = False
    """Whether it is stored just as `--format` says."""
    is_per_frame: bool = False
    """Whether it has a picture for each frame, so that chunks write it and the last pass only joins it."""
    has_sound: bool = False
    """Whether such a video has the input's sound."""
    shows: tuple[str, ...] = ()
    """What it needs as well, if the scene has the zones or lines for it."""
    is_of_tracks: bool = False
    """Whether it is made from the tracks alone. The overlay then shows those, so that it can be checked."""
    bytes_per_pixel: int = 0
    """What it adds to the peak memory of a run, as measured at 1080p."""


def _opener(home: str, *arguments: object) -> Opener:
    return lambda path, context: cast(
        "Writer", resolve_name(f"bgsep.outputs.{home}")(*arguments, path, context)
    )


def _layer(name: str, suffix: str = "mp4", bytes_per_pixel: int = 35) -> Output:
    """A picture for each frame, kept as a video or as a folder of PNG files."""

    def place(file_format: Format) -> Place:
        if file_format is Format.MP4:
            return Place(f"{name}.{suffix}")
        return Place(name, numbered.named_as_pictures, accounted=numbered.accounted_pictures)

    return Output(
        place,
        _opener("layers:LayerWriter", name),
        is_layer=suffix == "mp4",
        is_per_frame=True,
        bytes_per_pixel=bytes_per_pixel,
    )


def _table(name: str, writer: str, needs: str) -> Output:
    return Output(lambda _: Place(f"{name}.csv"), _opener(f"tables:{writer}"), (needs,), draws=False)


def _of_tracks(output: Output) -> Output:
    return replace(output, is_of_tracks=True)


OUTPUTS: dict[str, Output] = {
    "background": _layer("background"),
    "foreground": _layer("foreground"),
    "mask": _layer("mask"),
    "overlay": replace(
        _layer("overlay", bytes_per_pixel=55),
        open=_opener("overlay:OverlayWriter"),
        shows=("shapes", "crossings"),
        has_sound=True,
    ),
    "patched": replace(
        _layer("patched", bytes_per_pixel=90),
        open=_opener("patched.writer:PatchedWriter"),
        has_sound=True,
        shows=("shapes",),
    ),
    "cutout": _layer("cutout", "mov", bytes_per_pixel=90),
    "objects": _of_tracks(_table("objects", "ObjectWriter", needs="tracked")),
    "tracks": _of_tracks(_table("tracks", "TravelWriter", needs="tracks")),
    "crossings": _of_tracks(_table("crossings", "CrossingWriter", needs="crossings")),
    "visits": _of_tracks(_table("visits", "VisitWriter", needs="visits")),
    "heatmap": Output(
        lambda _: Place("heatmap.png", beside=("heatmap.csv",)),
        _opener("heatmap:HeatmapWriter"),
        ("heatmap",),
        draws=False,
        is_of_tracks=True,
    ),
    "events": _table("events", "EventWriter", needs="events"),
    "clips": Output(
        lambda _: Place("clips", numbered.named_as_clips, accounted=numbered.accounted_clips),
        _opener("clips:open_clips"),
        ("events",),
        False,
        bytes_per_pixel=35,  # if they have to be encoded
    ),
    "report": Output(
        lambda _: Place("report.html"),
        _opener("report.writer:ReportWriter"),
        ("tracks", "events"),
        shows=("crossings", "visits"),
        bytes_per_pixel=65,
    ),
}
DEFAULT_OUTPUTS = ("background", "foreground")


def all_places() -> list[Place]:
    """Every place that some output has in some format."""
    places = [output.place(file_format) for output in OUTPUTS.values() for file_format in Format]
    return places + [Place(name) for place in places for name in place.beside]
