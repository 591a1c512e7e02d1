"""What a TIFF's description says of its pages: which axes they run along, and when they were taken."""

import json
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from xml.etree import ElementTree

from tifffile import TiffFile, TiffPage

from bgsep.video.stack import steps_between

TIME, DEPTH, CHANNELS, SERIES, UNNAMED = "frames", "depth slices", "channels", "positions or series", "pages"
_AXES = {"T": TIME, "Z": DEPTH, "C": CHANNELS, "S": CHANNELS, "P": SERIES, "R": SERIES, "M": SERIES}
_MICROSCOPES = {"fluoview", "lsm", "mmstack", "ndtiff", "scanimage", "sis", "stk"}
_SECONDS = {
    **dict.fromkeys(["ns", "nsec"], 1e-9),
    **dict.fromkeys(["us", "µs", "μs", "\\u00b5s", "usec", "µsec", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["m", "min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], 86400.0),
}


@dataclass
class Layout:
    """A description's claims. They are empty for a plain TIFF."""

    axes: list[tuple[str, int]] = field(default_factory=list)
    """The name and the length of each axis, other than those within a page."""
    interval_s: float | None = None
    steps_s: list[float] = field(default_factory=list)
    playback_fps: float | None = None
    has_other_files: bool = False

    @property
    def pages(self) -> int:
        return math.prod(length for _, length in self.axes)

    @property
    def long_axes(self) -> list[tuple[str, int]]:
        return [(name, length) for name, length in self.axes if length > 1]


def read_layout(tiff: TiffFile, page: TiffPage) -> Layout:
    """The layout of the pages that are like `page`. A description that makes no sense is passed over."""
    for read in (_ome, _imagej, _shaped, _microscope):
        with suppress(ValueError, TypeError, LookupError, ElementTree.ParseError):
            if layout := read(tiff, page):
                return layout
    return Layout()


def _seconds(value: object, unit: object) -> float | None:
    name = str(unit or "s").strip().lower()
    scale = _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))
    return float(str(value)) * scale if value is not None and scale else None


def _imagej(tiff: TiffFile, page: TiffPage) -> Layout | None:
    if not (said := tiff.imagej_metadata):
        return None
    frames, slices, channels, images = (
        int(said.get(key, 1)) for key in ("frames", "slices", "channels", "images")
    )
    if channels == page.samplesperpixel and images != frames * slices * channels:
        channels = 1  # Bio-Formats counts a page's colours as channels.
    # ImageJ calls the pages of any plain stack slices.
    is_depth = frames > 1 or (("spacing" in said or "hyperstack" in said) and "finterval" not in said)
    axes = [(TIME, frames), (DEPTH if is_depth else TIME, slices), (CHANNELS, channels)]
    if frames * slices * channels == 1:
        axes = [(TIME, images)]
    playback_fps = float(said.get("fps", 0))
    return Layout(
        axes,
        _seconds(said.get("finterval"), said.get("tunit")),
        playback_fps=playback_fps if 0 < playback_fps < math.inf else None,
    )


def _ome(tiff: TiffFile, page: TiffPage) -> Layout | None:
    """tifffile's own reading of OME would open the recording's other files, and gives no times."""
    if not tiff.ome_metadata:
        return None
    root = ElementTree.fromstring(tiff.ome_metadata)
    own = root.get("UUID")

    def is_here(planes: ElementTree.Element) -> bool:
        return all(own in (None, uuid.text) for uuid in planes.iterfind("{*}UUID"))

    images = [
        pixels
        for pixels in root.iterfind(".//{*}Pixels")
        if (int(pixels.attrib["SizeX"]), int(pixels.attrib["SizeY"])) == (page.imagewidth, page.imagelength)
        and (pixels.find("{*}TiffData") is None or any(map(is_here, pixels.iterfind("{*}TiffData"))))
    ]
    if not images:
        return None
    pixels = images[0]
    lengths = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in "TZC"}
    lengths["C"] = max(1, lengths["C"] // page.samplesperpixel)
    here = list(filter(is_here, pixels.iterfind("{*}TiffData")))
    has_other_files = len(here) < len(pixels.findall("{*}TiffData"))
    if has_other_files and all(planes.get("PlaneCount", "1") == "1" for planes in here):
        lengths = {axis: len({planes.get(f"First{axis}", "0") for planes in here}) for axis in "TZC"}
    axes = [(_AXES[axis], length) for axis, length in lengths.items()]
    # Pages that were written one at a time are each an image of their own.
    axes.append((SERIES if math.prod(lengths.values()) > 1 else UNNAMED, len(images)))
    stamps = [
        (int(plane.get("TheT", 0)), _seconds(plane.get("DeltaT"), plane.get("DeltaTUnit")))
        for image in images
        for plane in image.iterfind("{*}Plane")
    ]
    times_s = [time_s for _, time_s in sorted(stamps, key=lambda stamp: stamp[0]) if time_s is not None]
    interval_s = _seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit"))
    return Layout(axes, interval_s, steps_between(times_s), has_other_files=has_other_files)


def _shaped(tiff: TiffFile, page: TiffPage) -> Layout | None:
    """tifffile describes the array that it wrote."""
    if not page.shaped_description:
        return None
    said = json.loads(page.shaped_description)
    return Layout(_outer_axes(said.get("axes") or "Q" * len(said["shape"]), said["shape"], page))


def _microscope(tiff: TiffFile, page: TiffPage) -> Layout | None:
    if not _MICROSCOPES & tiff.flags:
        return None
    return Layout(_outer_axes(tiff.series[0].axes, tiff.series[0].shape, page))


def _outer_axes(letters: str, shape: Iterable[int], page: TiffPage) -> list[tuple[str, int]]:
    axes = [(_AXES.get(letter, UNNAMED), int(length)) for letter, length in zip(letters, shape, strict=True)]
    within = 1
    while within < page.size:
        within *= axes.pop()[1]
    return axes
