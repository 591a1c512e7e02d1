"""The transparency of a picture that is given as a region or a plate."""

from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageOps

from bgsep.images import Image


def read_alpha(path: Path) -> Image | None:
    """The upright picture's alpha, from a channel, a palette or a key colour. None if it is all opaque."""
    try:
        with PIL.Image.open(path) as picture:
            if not picture.has_transparency_data:
                return None
            upright = PIL.ImageOps.exif_transpose(picture) or picture
            if upright.mode.startswith("I"):  # Converting 16-bit grey would lose its key colour.
                alpha = (np.asarray(upright) != picture.info["transparency"]) * np.uint8(255)
            else:
                alpha = np.asarray(upright.convert("RGBA"))[..., 3]
    except (OSError, ValueError, SyntaxError, PIL.Image.DecompressionBombError):  # a video or an array
        return None
    return alpha if alpha.min() < 255 else None
