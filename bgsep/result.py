"""What a method returns for a frame: a mask, the `Pictures` that its layers are drawn from, and some facts.

The functions here are how methods and stages reach a result's private parts.
"""

import math
import zlib
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.frames import AnyFrame, as_image
from bgsep.images import Image, swap_red_and_blue
from bgsep.matte import Patches, cut_out
from bgsep.tracking.geometry import CameraMotion
from bgsep.tracking.lazy import LazyObjects, LazyTracker
from bgsep.tracking.records import Objects

if TYPE_CHECKING:
    import torch


class Bearing(NamedTuple):
    """Where the first frame's scene lies in a later frame, once the camera has moved."""

    homography: NDArray[np.float64] | None
    """None if the camera has turned its back on it."""

    def carry(self, mask: Image) -> Image:
        """A mask of the first frame, as this frame shows it."""
        if self.homography is None:
            return np.zeros_like(mask)
        return cast(
            Image, cv2.warpPerspective(mask, self.homography, mask.shape[::-1], flags=cv2.INTER_NEAREST)
        )


class Planes:
    """A background as 4:2:0 planes, which an encoder takes as they are. It is drawn when it is first read.

    Args:
        draw: gives Y above Cb and Cr, as OpenCV lays out I420, at the frame's size rounded up to even.
        frame: gives the frame's Y, Cb and Cr in that colour space, if it was never turned into BGR.
    """

    def __init__(self, draw: Callable[[], Image], frame: Callable[[], list[Image]] | None = None) -> None:
        self._draw, self.frame = draw, frame

    @cached_property
    def background(self) -> Image:
        return self._draw()

    def luma_rows(self, rows: slice) -> Image:
        """These rows of the background's Y, which may run on beyond the frame's width."""
        return self.background[rows]

    def repeat(self, earlier: "Planes") -> None:
        """Take an earlier background and draw none, if the two are known to differ by under half a level."""


class PartOfFrame(Protocol):
    """A copy of a frame's pixels in and near its mask, which costs less than one of the whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def draw_on(self, picture: Image, mask: Image) -> Image: ...


class Pictures(NamedTuple):
    """All that a result's layers are drawn from, in BGR or grey."""

    frame: AnyFrame | PartOfFrame
    background: Callable[[], Image]
    reconstruction: Callable[[], Image] | None = None
    """None if it is the foreground laid over the background."""
    planes: Planes | None = None

    def frame_over(self, picture: Image, mask: Image) -> Image:
        """Draw the frame on the picture, where the mask is set."""
        if hasattr(self.frame, "draw_on"):
            return cast(PartOfFrame, self.frame).draw_on(picture, mask)
        return cast(Image, cv2.copyTo(as_image(self.frame), mask, picture))


class Result:
    """The layers of one frame, as uint8 arrays. All but the mask are computed on first use.

    A result stays right however many frames follow it. Separators make results; callers only read them.
    It can be pickled, and takes nothing of the model with it.

    Args:
        frame: the frame that was separated. The result keeps it, so it must not change afterwards.
        mask: its mask.
        background: draws the background, when that is first read.
        reconstruction: draws the reconstruction, if it is not the foreground laid over the background.

    Attributes:
        camera: how the camera moved, as `x`, `y`, `roll`, `zoom`, `aligned` and `lost`.
        frame: the frame itself, if the result comes from `separate`.
        number: its number, counted from 1, if the result comes from `separate`.
        time_s: the time that `apply` was given; or, from `separate`, its seconds after the first frame.
    """

    camera = CameraMotion()
    frame: Image | None = None
    number: int | None = None
    time_s: float | None = None

    _objects: LazyObjects | None = None
    _bearing: Bearing | None = None
    _has_restarted = False
    _is_rgb = False
    _device = "cpu"

    def __init__(
        self,
        frame: Image,
        mask: Image,
        background: Callable[[], Image],
        reconstruction: Callable[[], Image] | None = None,
    ) -> None:
        self._mask, self._pictures = mask, Pictures(frame, background, reconstruction)

    @property
    def mask(self) -> Image:
        """Height x width: 255 on foreground, 0 elsewhere."""
        return self._mask

    @cached_property
    def mask_tensor(self) -> "torch.Tensor":
        """The mask as a uint8 tensor, on the device that separated the frame."""
        import torch

        return torch.from_numpy(self.mask).to(self._device, non_blocking=True)

    @cached_property
    def background(self) -> Image:
        """The scene without its moving things, shaped like the frame."""
        return self._ordered(self._bgr_background)

    @cached_property
    def foreground(self) -> Image:
        """The frame where the mask is set, black elsewhere."""
        black = np.zeros(self._pictures.frame.shape, np.uint8)
        return self._ordered(self._pictures.frame_over(black, self._mask))

    @cached_property
    def reconstruction(self) -> Image:
        """The frame as the model explains it: L + S, or the foreground laid over the background."""
        if draw := self._pictures.reconstruction:
            return self._ordered(draw())
        return self._ordered(self._pictures.frame_over(self._bgr_background.copy(), self._mask))

    @cached_property
    def alpha(self) -> Image:
        """Height x width: how much of each pixel is foreground, from 0 to 255. It softens the mask's edge."""
        return self.cutout[..., 3].copy()

    @cached_property
    def cutout(self) -> Image:
        """Height x width x 4: the foreground, with the old ground unmixed from its edge, and alpha."""
        return self._ordered(cut_out(self._near_mask(), self._bgr_background, self.mask))

    @property
    def objects(self) -> Objects:
        """The things in the mask, as arrays with a row for each: `xyxy`, `track`, `centroid` and `area`.

        Nothing is tracked until this is read. Tracks then run through every earlier result that was read
        or is still held, and bridge the others as they would dropped frames.
        """
        if self._objects is None:  # It belongs to no series.
            self._objects = LazyTracker().add(self.mask, 0.0, self.camera)
        return self._objects.read()

    @cached_property
    def _bgr_background(self) -> Image:
        return self._pictures.background()

    def _ordered(self, bgr: Image) -> Image:
        return swap_red_and_blue(bgr) if self._is_rgb else bgr

    def _near_mask(self) -> Image:
        """A picture that equals the frame in and near the mask."""
        return self._pictures.frame_over(self._bgr_background.copy(), np.full_like(self._mask, 255))

    def __repr__(self) -> str:
        """It draws and tracks nothing."""
        facts = [f"frame {self.number}"] * (self.number is not None)
        facts += [] if self.time_s is None else [f"{self.time_s:.3f} s"]
        facts += [
            "{1}x{0}".format(*self._mask.shape),
            f"{np.count_nonzero(self._mask) / self._mask.size:.1%} foreground",
        ]
        if self._objects and (found := self._objects.found) is not None:
            facts.append(f"{len(found)} object{'s' * (len(found) != 1)}")
        return f"<Result: {', '.join(facts + ['aligned'] * self.camera.aligned)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle forgets the device, as the next process may have no such one."""
        return _Packed.unpack, (_Packed.of(self),), _facts_of(self) | {"_device": Result._device}


def _facts_of(result: Result) -> dict[str, Any]:
    """The attributes that have a default in the class, and are set on a result after it is made."""
    defaults = vars(Result)
    return {
        name: value
        for name, value in vars(result).items()
        if name in defaults and not isinstance(defaults[name], cached_property)
    }


def result_of(mask: Image, pictures: Pictures) -> Result:
    result = object.__new__(Result)
    result._mask, result._pictures = mask, pictures
    return result


def pictures_of(result: Result) -> Pictures:
    return result._pictures


def with_mask(result: Result, mask: Image, frame: AnyFrame, **pictures: Any) -> Result:
    """A result with another mask, and any other `Pictures`. The rest is shared, and nothing is drawn.

    It takes the frame, which must not change, as the result may have kept only the pixels near its old mask.
    """
    other = result_of(mask, result._pictures._replace(frame=frame, **pictures))
    vars(other).update(_facts_of(result), _objects=None)
    return other


def track_lazily(result: Result, tracker: LazyTracker, time_s: float) -> None:
    """Make the result the next in the tracker's series."""
    result._objects = tracker.add(result.mask, time_s, result.camera)


def set_bearing(result: Result, bearing: Bearing) -> None:
    result._bearing = bearing


def bearing_of(result: Result) -> Bearing | None:
    return result._bearing


def mark_restart(result: Result) -> None:
    """Say that the model forgot its scene, and started again with this frame."""
    result._has_restarted = True


def has_restarted(result: Result) -> bool:
    return result._has_restarted


def on_scene(result: Result, mask: Image) -> Image:
    """A mask that was drawn on the first frame, as the result's frame shows it."""
    return result._bearing.carry(mask) if result._bearing else mask


def for_caller(result: Result, device: str, is_rgb: bool) -> Result:
    """Say where `mask_tensor` belongs, and the order of the colours. No layer may have been read yet."""
    result._device, result._is_rgb = device, is_rgb
    if not result._mask.flags.writeable:  # Idle frames share one mask, and a caller may draw on its own.
        result._mask = result._mask.copy()
    return result


class _Packed(NamedTuple):
    """The least from which every layer of a result can be drawn again, exactly."""

    mask: bytes
    patches: Patches
    background: Image
    is_planar: bool
    """Whether the background is kept as planes, which are half the size of a colour picture."""
    reconstruction: Image | None

    @classmethod
    def of(cls, result: Result) -> "_Packed":
        mask, pictures, background = result.mask, result._pictures, result._bgr_background
        planes = pictures.planes.background if pictures.planes else background
        is_planar = planes.size < background.size and np.array_equal(_picture(planes, mask.shape), background)
        return cls(
            mask=zlib.compress(np.packbits(mask).tobytes(), 1),
            patches=Patches.of(result._near_mask(), mask),
            background=planes if is_planar else background,
            is_planar=is_planar,
            reconstruction=pictures.reconstruction() if pictures.reconstruction else None,
        )

    def unpack(self) -> Result:
        shape, kept, reconstruction = self.patches.shape[:2], self.background, self.reconstruction
        bits = np.unpackbits(np.frombuffer(zlib.decompress(self.mask), np.uint8), count=math.prod(shape))
        pictures = Pictures(
            self.patches,
            lambda: _picture(kept, shape) if self.is_planar else kept,
            None if reconstruction is None else lambda: reconstruction,
            Planes(lambda: kept) if self.is_planar else None,
        )
        return result_of(bits.reshape(shape) * np.uint8(255), pictures)


def _picture(planes: Image, shape: tuple[int, ...]) -> Image:
    return np.ascontiguousarray(cv2.cvtColor(planes, cv2.COLOR_YUV2BGR_I420)[: shape[0], : shape[1]])
