"""Check what a method is given: frames, plates and regions, and the memory that it will need. No torch."""

import math
import sys
from typing import TYPE_CHECKING, cast

import cv2
import numpy as np

from bgsep.config import Config, DefaultConfig
from bgsep.errors import DeviceError, FrameError
from bgsep.images import Image, to_bgr, to_luma
from bgsep.methods.keyframe.tuning import START_FRAMES

if TYPE_CHECKING:
    from torch import Tensor

_EXPECTED = "a uint8 NumPy array or tensor, height x width x 3 (BGR) or height x width (grey)"


def checked_image(image: object, role: str = "") -> Image:
    """The image, laid out as the kernels need it. `role` says what it is for, unless it is a frame."""
    if (tensor := checked_tensor(image, role)) is not None:
        array = tensor.cpu().numpy()
        # Stacking the planes is several times as fast as NumPy's own copy of such a view.
        is_planar = array.ndim == 3 and array.strides[2] > array.strides[1]
        image = np.stack([array[..., channel] for channel in range(3)], axis=2) if is_planar else array
    if not isinstance(image, np.ndarray):
        raise _refusal(role, type(image).__name__)
    if image.dtype != np.uint8 or not _is_picture(image.shape):
        raise _refusal(role, f"{image.dtype} of shape {image.shape}")
    return image if image.flags.c_contiguous and image.flags.writeable else np.array(image, order="C")


def checked_tensor(image: object, role: str = "") -> "Tensor | None":
    """A view of the tensor with any channels last, or None if it is no tensor."""
    torch = sys.modules.get("torch")  # Whoever holds a tensor has loaded it.
    if not torch or isinstance(image, np.ndarray) or not isinstance(image, torch.Tensor):
        return None
    tensor = cast("Tensor", image)
    if tensor.dtype != torch.uint8 or tensor.layout != torch.strided or tensor.is_meta:
        raise _refusal(role, f"a Tensor of {tensor.dtype} on {tensor.device}")
    # Torch's decoders put the channels first, which is taken to be so unless the last axis could be them.
    if tensor.ndim == 3 and tensor.shape[2] != 3 and len(tensor) in (1, 3):
        tensor = tensor[0] if len(tensor) == 1 else tensor.permute(1, 2, 0)
    if not _is_picture(tensor.shape):
        raise _refusal(role, f"uint8 of shape {tuple(tensor.shape)}")
    return tensor


def _is_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 2 and shape[2:] in ((), (3,)) and 0 not in shape


def _refusal(role: str, found: str) -> FrameError:
    return FrameError(f"Expected {role and f'the {role} to be '}{_EXPECTED}, but got {found}.")


def checked_roi(roi: object) -> Image:
    """255 wherever the picture is not black. It may also be boolean."""
    is_boolean = isinstance(roi, np.ndarray) and roi.dtype == np.bool_
    inside = to_bgr(checked_image(np.asarray(roi, np.uint8) if is_boolean else roi, "roi")).any(2)
    if not inside.any():
        raise FrameError("The roi is all black, which leaves nothing to look at.")
    return cast(Image, inside * np.uint8(255))


def fitted_roi(roi: Image, shape: tuple[int, ...]) -> Image:
    mask = (_scaled(roi, shape, "roi") > 127) * np.uint8(255)
    if not mask.any():
        raise FrameError(f"Nothing is left of the roi at the frames' size, {size_of(shape)}.")
    return mask


def fitted_plate(plate: Image, shape: tuple[int, ...]) -> Image:
    return (to_bgr if len(shape) == 3 else to_luma)(_scaled(plate, shape, "plate"))


def size_of(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}x{shape[0]}"


def _scaled(image: Image, shape: tuple[int, ...], role: str) -> Image:
    (height, width), (own_height, own_width) = shape[:2], image.shape[:2]
    # The smaller of the two may have had each side rounded, by up to a pixel.
    if abs(own_width * height - own_height * width) > max(height, width, own_height, own_width):
        raise FrameError(
            f"The {role} is {size_of(image.shape)}, not of the proportions of the {size_of(shape)} frames."
        )
    interpolation = cv2.INTER_AREA if own_width > width else cv2.INTER_LINEAR
    return cast(Image, cv2.resize(image, (width, height), interpolation=interpolation))


if TYPE_CHECKING:  # A batch sizes its workers from here, and need not wait for Numba.
    from bgsep.kernels.backend import Backend

_USABLE_SHARE = 2 / 3  # the rest is for the frames in flight, the codecs and the system

_DEFAULT_BYTES_BESIDE_WINDOW = 48
_PAPER_BYTES_PER_ENTRY = 9  # M as bytes, and L and S as floats


def model_bytes(shape: tuple[int, ...], config: Config, read_ahead_frames: int = 0) -> int:
    """About the most that the model holds at once, while the camera is fixed."""
    pixels, is_colour = shape[0] * shape[1], len(shape) == 3
    if isinstance(config, DefaultConfig):
        model = pixels * 3 // 2 * (config.window + _DEFAULT_BYTES_BESIDE_WINDOW)
        return model + math.prod(shape) * min(read_ahead_frames, START_FRAMES)
    return pixels * (3 if is_colour else 1) * _PAPER_BYTES_PER_ENTRY * config.window


def check_memory(shape: tuple[int, ...], config: Config, read_ahead_frames: int, backend: "Backend") -> None:
    needed, allowed = model_bytes(shape, config, read_ahead_frames), _USABLE_SHARE * backend.memory_bytes()
    if needed <= allowed:
        return
    remedies = ["scale the frames down"]
    shortest = 4 if isinstance(config, DefaultConfig) else 2
    for window in range(config.window - 1, shortest - 1, -1):
        if model_bytes(shape, config.model_copy(update={"window": window}), read_ahead_frames) <= allowed:
            remedies.append(f"lower the setting window to {window}")
            break
    if model_bytes(shape, config) <= allowed:
        remedies.append("pass --causal")
    raise DeviceError(
        f"A window of {config.window} frames of {size_of(shape)} needs {needed / 1e9:.1f} GB, and the limit "
        f"on {backend.device} is {allowed / 1e9:.1f} GB; {', or '.join(reversed(remedies))}."
    )
