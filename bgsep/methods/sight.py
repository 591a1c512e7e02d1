"""What a model has compared, as it lies on the device, for a stage that takes a second look."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

from bgsep.images import Image

if TYPE_CHECKING:
    from bgsep.kernels.backend import Backend
    from bgsep.kernels.buffers import Buffer


class Canvas(Protocol):
    """What a moving camera lends to a sight."""

    def mask_in_frame(self, mask: Image, frame_shape: tuple[int, ...]) -> Image: ...


class Sight(NamedTuple):
    """It shares the model's buffers, so it holds only until the next frame. Idle frames repeat the last."""

    backend: "Backend"
    mask: Image
    """On the host."""
    view: Canvas | None
    """Where the frame lies, if all this is of a moving camera's canvas."""
    planes: "Buffer"
    basis: "Buffer"
    coefficients: "Buffer"
    height: int
    width: int
    noise: "Buffer"
    unrest: "Buffer"
    flicker: "Buffer"
    """These three are of the luma, on the grid."""


def sight_of(method: object) -> Sight | None:
    """Of the method's latest frame. Only the default one has any, and it is no part of the public API."""
    return getattr(method, "_sight", None)
