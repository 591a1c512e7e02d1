"""A stack of pictures as a `Source`. Stills, TIFF pages, animations and arrays are all played this way."""

import copy
import math
import statistics
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import accumulate, pairwise
from pathlib import Path
from threading import Event
from tokenize import TokenError
from typing import Any, Self

import numpy as np

from bgsep.errors import InputError
from bgsep.frames import Frame
from bgsep.images import Image, to_bgr
from bgsep.span import WHOLE, Span
from bgsep.video.colour import SAMPLED_FRAMES, Band, DeepImage, band_in_use, full_band
from bgsep.video.files.container import vanished
from bgsep.video.files.sampling import evenly
from bgsep.video.source import DEFAULT_FPS, MAX_FPS, MIN_FPS, Size, check_size, scaled_to

_NAMES_IN_A_WARNING = 3
_EIGHT_BITS = Band(0, 255)
_JITTER = 0.25  # steps within this share of the median count towards the rate

Pictures = Generator[DeepImage | None, None, None]


class Stack(ABC):
    """Pictures that are counted when it opens, and decoded one at a time. It keeps no file open."""

    noun = "frames"

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0
        self.steps_s: Sequence[float] = ()
        """The recorded time from each picture to the next, if there is any."""
        self.playback_fps: float | None = None
        """A rate that the file suggests, which gives way to `--fps`."""
        self.warnings: list[str] = []

    @abstractmethod
    def pictures(self, indices: Sequence[int]) -> Pictures:
        """Decode the pictures at these rising indices to grey or BGR, with None for each that fails."""

    def name_of(self, index: int) -> str:
        return f"number {index + 1}"

    def warn_if_short_of(self, promised: int) -> None:
        if self.count < promised:
            self.warnings.append(
                f"{self.path} holds only {self.count} of the {promised} frames that it promises; "
                "it may be cut short."
            )


class StackSource:
    """A `Source` that plays a stack, or the `span` of it. A picture that does not decode leaves a gap."""

    def __init__(self, stack: Stack, fallback_fps: float | None = None, span: Span = WHOLE) -> None:
        self._stack = stack
        recorded_fps = _rate(stack.steps_s)
        self.fps = recorded_fps or fallback_fps or stack.playback_fps or DEFAULT_FPS
        self._ignores_steps = not recorded_fps and any(step_s > 0 for step_s in stack.steps_s)
        self._indices: Sequence[int]
        if recorded_fps and len(set(stack.steps_s)) > 1:
            steps_s = (step_s if _is_usable(step_s) else 1 / self.fps for step_s in stack.steps_s)
            self._times_s = list(accumulate(steps_s, initial=0.0))[: stack.count]
            self._indices = [
                index
                for index, time_s in enumerate(self._times_s)
                if not (span.starts_after(time_s, self.fps) or span.is_over_at(time_s, self.fps))
            ]
        else:
            self._times_s = [index / self.fps for index in range(stack.count)]
            self._indices = span.indices(stack.count, self.fps)
        if stack.count and not self._indices:
            raise InputError(f"{stack.path} has no frame {span}: its last is at {self._times_s[-1]:g} s.")
        self._first_index, first = self._first_picture()
        self._unreadable: list[str] = []
        self._scaled: list[str] = []
        self.size = Size.of(first)
        self.expected_frames = len(self._indices)
        self._float_band = Band(0, 1)
        self.is_grey, self.is_deep = first.ndim == 2, first.dtype.itemsize > 1
        self.band = None if first.dtype == np.uint8 else self._measured_band(first)

    @property
    def origin_s(self) -> float:
        """The time in the stack of the span's first frame."""
        return self._times_s[self._first_index]

    @property
    def end_s(self) -> float:
        return self._times_s[self._indices[-1]] + 1 / self.fps

    def key_frame_before(self, time_s: float) -> float:
        """Every picture is one."""
        return self._times_s[max(bisect_left(self._times_s, time_s) - 1, 0)]

    def starting_at(self, start_s: float) -> Self:
        """The same, from this time of the stack. Deep pictures keep their stretch to 8 bits."""
        other, span = copy.copy(self), Span(start_s)
        other._indices = [i for i in self._indices if not span.starts_after(self._times_s[i], self.fps)]
        if not other._indices:
            raise InputError(f"{self._stack.path} has no frame {span}.")
        other._first_index, _ = other._first_picture()
        return other

    @property
    def warnings(self) -> list[str]:
        stack, faults = self._stack, {"Could not decode": self._unreadable, "Had to rescale": self._scaled}
        warnings = [
            f"{fault} {len(names)} of the {len(self._indices)} {stack.noun} in {stack.path}: {listed(names)}."
            for fault, names in faults.items()
            if names
        ]
        if self._ignores_steps:
            warnings.append(
                f"The frame interval in {stack.path} is out of range; its rate was set to {self.fps:g}."
            )
        return warnings + stack.warnings

    def frames(self) -> Generator[Frame, None, None]:
        self._unreadable, self._scaled = [], []
        origin_s = None
        with closing(self._stack.pictures(self._indices)) as pictures:
            for index, picture in zip(self._indices, pictures, strict=True):
                if picture is None:
                    self._unreadable.append(self._stack.name_of(index))
                    continue
                if Size.of(picture) != self.size:
                    self._scaled.append(self._stack.name_of(index))
                origin_s = self._times_s[index] if origin_s is None else origin_s
                yield Frame(self._shown(picture), self._times_s[index] - origin_s)
        if origin_s is None:
            raise vanished(self._stack.path)

    def sample_frames(
        self, count: int, before_s: float = math.inf, stop: Event | None = None
    ) -> Generator[Frame, None, None]:
        """Yield the first frame and others from all over the span, up to `count` in all and in order."""
        origin_s = self._times_s[self._first_index]
        inside = [index for index in self._indices if 0 <= self._times_s[index] - origin_s < before_s]
        indices = evenly(inside, count)
        with closing(self._stack.pictures(indices)) as pictures:
            for index, picture in zip(indices, pictures, strict=True):
                if picture is not None:
                    yield Frame(self._shown(picture), self._times_s[index] - origin_s)
                elif index == self._first_index:
                    raise vanished(self._stack.path)
                if stop and stop.is_set():
                    return

    def locate(self, time_s: float) -> tuple[int, float]:
        """The index and the time in the whole stack of the frame that is played at `time_s`."""
        time_s += self._times_s[self._first_index]
        after = bisect_left(self._times_s, time_s, hi=len(self._times_s) - 1)
        index = min(max(after - 1, 0), after, key=lambda index: abs(self._times_s[index] - time_s))
        return index, self._times_s[index]

    def name_at(self, time_s: float) -> str:
        """What the stack calls the frame that is played at `time_s`: its file's name, or "number 7"."""
        return self._stack.name_of(self.locate(time_s)[0])

    def _first_picture(self) -> tuple[int, DeepImage]:
        with closing(self._stack.pictures(self._indices)) as pictures:
            for index, picture in zip(self._indices, pictures, strict=True):
                if picture is not None:
                    return index, picture
        raise InputError(f"Cannot decode an image from {self._stack.path}.")

    def _shown(self, picture: DeepImage) -> Image:
        return scaled_to(self.size, to_bgr(self._to_8_bits(picture)))

    def _to_8_bits(self, picture: DeepImage) -> Image:
        if picture.dtype == np.uint8:
            return picture
        if picture.dtype.kind != "f":
            return (self.band or full_band(picture)).to_8_bits(picture)
        band = self.band or self._float_band
        return band.to_8_bits(np.fmin(np.fmax(picture, band.black), band.white))  # NaN becomes black

    def _measured_band(self, first: DeepImage) -> Band | None:
        """Measure the whole stack, so that every part of it gets the same levels."""
        places = np.unique(np.linspace(0, self._stack.count - 1, SAMPLED_FRAMES).round().astype(int)).tolist()

        def samples() -> Generator[DeepImage, None, None]:
            pictures = self._stack.pictures(places)
            return (picture for picture in pictures if picture is not None and picture.dtype == first.dtype)

        if first.dtype.kind != "f":
            return band_in_use(samples(), full_band(first), step=1)
        # Arrays often hold 8-bit footage in a wider type.
        if all(map(_fits_8_bits, samples())) and any(sample.max() > 2 for sample in samples()):
            self._float_band = _EIGHT_BITS
        return band_in_use(samples(), self._float_band, step=0)


def _fits_8_bits(picture: DeepImage) -> bool:
    is_in_range = picture.min() >= 0 and picture.max() <= 255
    return bool(is_in_range and (picture.ndim == 3 or (picture == picture.round()).all()))


def _is_usable(step_s: float) -> bool:
    return 1 / MAX_FPS <= step_s <= 1 / MIN_FPS


def _rate(steps_s: Sequence[float]) -> float | None:
    """The usual rate. A mean undoes the rounding of steps such as 33, 33 and 34 ms."""
    if not (usable := [step_s for step_s in steps_s if _is_usable(step_s)]):
        return None
    median = statistics.median_low(usable)
    return 1 / statistics.fmean(step_s for step_s in usable if abs(step_s - median) <= _JITTER * median)


def steps_between(times_s: Sequence[float]) -> list[float]:
    return [later - earlier for earlier, later in pairwise(times_s)]


def as_picture(samples: DeepImage) -> DeepImage:
    """Copy grey, RGB or RGBA samples of any numeric type to grey or BGR of a type that OpenCV takes."""
    if samples.ndim == 3:
        samples = samples[..., 2::-1] if samples.shape[2] >= 3 else samples[..., 0]
    kind, size = samples.dtype.kind, samples.dtype.itemsize
    if kind == "b":
        return np.array(samples, np.uint8, order="C") * np.uint8(255)
    if kind == "f" or size > 2:
        return np.array(samples, np.float32 if kind == "f" and size <= 4 else np.float64, order="C")
    return np.array(samples, np.int16 if kind == "i" else f"u{size}", order="C")


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMES_IN_A_WARNING]) + (" and more" if len(names) > _NAMES_IN_A_WARNING else "")


_CHANNELS = (1, 3, 4)
# Where time is not the slowest axis, each frame is spread over the whole file, so many are read in one sweep.
_BLOCK_BYTES = 64 * 2**20


class ArrayStack(Stack):
    """The frames of a .npy file, whose colours are taken to be in R, G, B order."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        stored_shape, self._is_fortran, self._dtype, self._offset = _read_header(path)
        if self._dtype.kind not in "buif":
            held = "Python objects, which bgsep never unpickles" if self._dtype.hasobject else self._dtype
            raise InputError(f"{path} holds {held}; save the frames as one array of real numbers.")
        if not (layout := _layout(stored_shape)):
            raise InputError(
                f"{path} holds an array of shape {stored_shape}, which bgsep does not support; save it as "
                "frames x height x width, or with a last axis of 3 colours."
            )
        self._shape, self._axes = layout
        promised, height, width, channels = (self._shape[axis] for axis in self._axes)
        self.size = Size(width, height)
        check_size(self.size, path)
        self._frame_bytes = height * width * channels * self._dtype.itemsize
        self._is_spread = self._is_fortran or self._axes[0] != 0
        self.count = min(promised, (path.stat().st_size - self._offset) // self._frame_bytes)
        if self.count < promised:
            if self._is_spread or not self.count:
                raise InputError(f"{path} is cut short, and holds no whole frame.")
            self._shape = (self.count, *self._shape[1:])
            self.warn_if_short_of(promised)
        if len(stored_shape) == 3 and _aspect(promised, height) <= 2 < _aspect(height, width):
            self.warnings.append(
                f"{path} was read as {promised} frames of {self.size}. "
                "If time is its last axis, make it the first."
            )

    def pictures(self, indices: Sequence[int]) -> Pictures:
        length = max(1, _BLOCK_BYTES // self._frame_bytes) if self._is_spread else 1
        start, block = 0, np.empty(0)
        for index in indices:
            if not start <= index < start + len(block):
                start, block = index, self._block(index, length)
            yield as_picture(block[index - start])

    def _block(self, start: int, length: int) -> DeepImage:
        """Copy frames out of a new map, so that those already read do not stay in memory."""
        try:
            mapped = np.memmap(
                self.path, self._dtype, "r", self._offset, self._shape, "F" if self._is_fortran else "C"
            )
        except (OSError, ValueError):
            raise vanished(self.path) from None
        return np.array(mapped.transpose(self._axes)[start : start + length])


def _read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """The shape, whether the order is Fortran's, the type, and where the samples start."""
    npy = np.lib.format
    with path.open("rb") as file:
        try:
            read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            return *read(file), file.tell()
        except (ValueError, SyntaxError, TokenError):
            raise InputError(f"Cannot read {path}: its NumPy header is damaged or cut short.") from None


def _layout(shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The shape as four axes, and which of them are time, height, width and colour."""
    if any(side < 1 for side in shape):
        return None
    if len(shape) > 4 and math.prod(shape[:-4]) == 1:  # a batch of one clip
        shape = shape[-4:]
    match shape:
        case (_, _):
            return (1, *shape, 1), (0, 1, 2, 3)
        case (_, _, last):
            return ((1, *shape) if last in _CHANNELS else (*shape, 1)), (0, 1, 2, 3)
        case (_, _, _, last) if last in _CHANNELS:
            return shape, (0, 1, 2, 3)
        case (_, second, _, last) if second in _CHANNELS and last > max(_CHANNELS):
            return shape, (0, 2, 3, 1)
        case (first, _, third, last) if first in (1, 3) and min(third, last) > max(_CHANNELS):
            return shape, (1, 2, 3, 0)
    return None


def _aspect(first: int, second: int) -> float:
    return max(first, second) / min(first, second)
