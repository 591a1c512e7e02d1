"""The pages of a TIFF file as a `Stack`, in the order and at the times that its description gives."""

import json
import logging
import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast
from xml.etree import ElementTree

import cv2
import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile, TiffPage

from bgsep.errors import InputError
from bgsep.video.colour import DeepImage
from bgsep.video.files.container import vanished
from bgsep.video.source import Size, check_size
from bgsep.video.stills.stack import Pictures, Stack, as_picture, steps_between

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


# What tifffile and its codecs raise for a broken file.
_FAULTS = (
    ValueError,
    RuntimeError,
    LookupError,
    TypeError,
    ArithmeticError,
    MemoryError,
    OSError,
    struct.error,
)
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_COLOUR = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_ORIENTATION_TAG = 274
# tifffile labels the first axis of a bare array as channels. More than ImageJ can show at once are frames.
_MOST_CHANNELS = 7

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # The stack reports faults itself.


class OddStill(InputError):
    """A TIFF of no more than one page that cannot be read here. OpenCV may yet read it."""


class TiffStack(Stack):
    """The main run of pages, without thumbnails and pyramids. `most_pages` limits it to a first look."""

    def __init__(self, path: Path, most_pages: int | None = None) -> None:
        super().__init__(path)
        try:
            with TiffFile(path) as tiff:
                self._survey(tiff, most_pages)
        except _FAULTS:
            raise OddStill(f"Cannot decode an image from {path}: it is damaged or cut short.") from None

    def _survey(self, tiff: TiffFile, most_pages: int | None) -> None:
        self._pages = self._main_pages(tiff, most_pages)
        page = _page(tiff, self._pages[0])
        check_size(Size(page.imagewidth, page.imagelength), self.path)
        self._check_samples(page)
        layout = read_layout(tiff, page)
        self._is_contiguous = _is_contiguous(tiff, page, self._pages, layout.pages)
        self.count = len(self._pages)
        if self._is_contiguous:
            room = max(0, tiff.filehandle.size - page.dataoffsets[0])
            self.count = min(layout.pages, room // page.nbytes)
        if self.count > 1:
            self._check_axes(layout)
        if layout.has_other_files:
            self.warnings.append(f"{self.path} is one of several files of a recording; only it was read.")
        elif self.count < layout.pages:
            self.warn_if_short_of(layout.pages)
        elif not (most_pages or self._is_contiguous) and _ends_early(tiff):
            self.warnings.append(f"{self.path} is damaged or cut short after frame {self.count}.")
        if any(layout.steps_s) and len(layout.steps_s) >= self.count - 1 and not layout.has_other_files:
            self.steps_s = layout.steps_s
        elif layout.interval_s:
            self.steps_s = [layout.interval_s] * self.count
        self.playback_fps = layout.playback_fps

    def _main_pages(self, tiff: TiffFile, most_pages: int | None) -> list[int]:
        """Pages are grouped here, as tifffile's series split those that were written one at a time."""
        full: dict[Size, list[int]] = defaultdict(list)
        reduced: dict[Size, list[int]] = defaultdict(list)
        for index, page in enumerate(_headers(tiff, most_pages)):
            if page.size and not page.is_mask:
                (reduced if page.is_reduced else full)[Size(page.imagewidth, page.imagelength)].append(index)
        groups = full or reduced
        size = max(groups, key=lambda size: size.width * size.height * len(groups[size]))
        others = [other for other in groups if other != size for _ in groups[other]]
        if len(others) > 1 or (others and others[0].width > size.width):  # One smaller page is a thumbnail.
            self.warnings.append(
                f"Left out {len(others)} of the pages of {self.path}, as they are not {size}."
            )
        return groups[size]

    def _check_samples(self, page: TiffPage) -> None:
        refusal = InputError if len(self._pages) > 1 else OddStill
        if page.photometric not in (*_GREY, *_COLOUR) or page.dtype is None or page.dtype.kind not in "buif":
            raise refusal(
                f"The kind of colour or sample in {self.path} is not supported; save it as RGB or grey."
            )
        if page.compression not in TIFF.DECOMPRESSORS:
            raise refusal(f"The compression of {self.path} is not supported; save it with LZW or none.")
        alphas = sum(extra != EXTRASAMPLE.UNSPECIFIED for extra in page.extrasamples)
        if page.photometric in _GREY and page.samplesperpixel - alphas > 1:
            raise self._refusal([(CHANNELS, page.samplesperpixel)])
        if page.imagedepth > 1:
            raise self._refusal([(DEPTH, page.imagedepth)])

    def _check_axes(self, layout: Layout) -> None:
        match layout.long_axes:
            case []:
                pass
            case [(name, _)] if name in (TIME, UNNAMED):
                pass
            case [(name, length)] if name in (DEPTH, SERIES) or length > _MOST_CHANNELS:
                self.warnings.append(f"{self.path} calls its pages {name}; they were played as frames.")
            case axes:
                raise self._refusal(axes)
        if 1 < layout.pages < self.count:
            if layout.long_axes[0][0] not in (TIME, UNNAMED):
                raise self._refusal([(SERIES, self.count // layout.pages), *layout.long_axes])
            self.warnings.append(
                f"{self.path} holds more than one series; they were played one after another."
            )

    def _refusal(self, axes: list[tuple[str, int]]) -> InputError:
        held = " x ".join(f"{length} {name}" for name, length in axes)
        return InputError(
            f"{self.path} holds {held}, and bgsep takes one grey or RGB picture for each time; save one "
            "channel, depth slice or position as a stack of its own, as with Image > Duplicate in ImageJ."
        )

    def pictures(self, indices: Sequence[int]) -> Pictures:
        with self._reopened() as tiff:
            for index in indices:
                picture = None
                with suppress(*_FAULTS):
                    picture = self._picture(tiff, index)
                yield picture

    @contextmanager
    def _reopened(self) -> Iterator[TiffFile]:
        try:
            tiff = TiffFile(self.path)
        except _FAULTS:
            raise vanished(self.path) from None
        with tiff:
            yield tiff

    def _picture(self, tiff: TiffFile, index: int) -> DeepImage | None:
        if self._is_contiguous:
            page = _page(tiff, self._pages[0])
            assert page.dtype is not None
            tiff.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
            stored = np.frombuffer(tiff.filehandle.read(page.nbytes), tiff.byteorder + page.dtype.char)
            return _shown(stored.astype(page.dtype), page)
        frame = tiff.pages[self._pages[index]]
        page = cast(TiffPage, frame.keyframe)
        ends = map(sum, zip(frame.dataoffsets, frame.databytecounts, strict=True))
        if page.compression != COMPRESSION.NONE and max(ends) > tiff.filehandle.size:
            return None  # Some codecs would fill in what is missing.
        return _shown(frame.asarray(maxworkers=1), page)


def _page(tiff: TiffFile, index: int) -> TiffPage:
    """The page's header. For some microscopes' files, tifffile lets many pages share one."""
    return cast(TiffPage, tiff.pages[index].keyframe)


def _headers(tiff: TiffFile, most_pages: int | None) -> Iterator[TiffPage]:
    """Yield the pages up to the first that is broken."""
    with suppress(*_FAULTS):
        for index in range(most_pages or len(tiff.pages)):
            yield _page(tiff, index)


def _ends_early(tiff: TiffFile) -> bool:
    """Whether the last page that was found points to another."""
    if tiff.is_scanimage or (place := tiff.pages.next_page_offset) is None:
        return False
    tiff.filehandle.seek(place)
    return tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize)


def _is_contiguous(tiff: TiffFile, page: TiffPage, pages: list[int], promised: int) -> bool:
    """Whether frames with no header follow the first, as in ImageJ's files over 4 GB or those cut short."""
    if len(pages) >= promised or not page.is_final or (tiff.is_ome and len(pages) > 1):
        return False
    start, end = page.dataoffsets[0], page.dataoffsets[0] + promised * page.nbytes
    return page.offset < start and (len(pages) == 1 or tiff.pages[pages[1]].offset >= end)


def _shown(stored: DeepImage, page: TiffPage) -> DeepImage:
    """A page's samples as a viewer shows them, in grey or BGR."""
    planes, _, height, width, interleaved = page.shaped
    samples = np.moveaxis(stored.reshape(planes, height, width, interleaved), 0, -1).reshape(
        height, width, -1
    )
    if page.photometric == PHOTOMETRIC.PALETTE and (colours := page.colormap) is not None:
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        samples = colours.T[samples[..., 0].astype(np.intp)]
    elif page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
        samples = cv2.cvtColor(np.ascontiguousarray(samples[..., [0, 2, 1]]), cv2.COLOR_YCrCb2RGB)
    elif page.photometric == PHOTOMETRIC.SEPARATED:
        light = ~samples
        samples = (light[..., :3] * (light[..., 3:4] / np.iinfo(light.dtype).max)).round().astype(light.dtype)
    elif samples.dtype == np.uint8 and isinstance(page.bitspersample, int) and page.bitspersample < 8:
        samples = samples * np.uint8(255 // (2**page.bitspersample - 1))
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        samples = 1 - samples if samples.dtype.kind == "f" else ~samples
    orientation = page.tags.valueof(_ORIENTATION_TAG, 1)
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    rows, columns = (-1 if orientation in turned else 1 for turned in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return as_picture(samples[::rows, ::columns])
