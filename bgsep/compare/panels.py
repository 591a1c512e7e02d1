"""The small pictures that the video and the report show."""

from bgsep.images import Image, to_bgr
from bgsep.video.source import Size, scaled_to

_LARGEST = Size(400, 300)
_ENLARGED_WIDTH = 160


def panel_size(frame: Size) -> Size:
    """The frame's shape, with the even sides that H.264 needs. Only tiny frames are enlarged."""
    scale = min(
        _LARGEST.width / frame.width, _LARGEST.height / frame.height, max(1, _ENLARGED_WIDTH / frame.width)
    )
    return Size(*(2 * max(1, round(side * scale / 2)) for side in frame))


def panel(image: Image) -> Image:
    return to_bgr(scaled_to(panel_size(Size.of(image)), image))
