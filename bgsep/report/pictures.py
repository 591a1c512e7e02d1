"""Pictures as data URIs, which keep a report to one file."""

from base64 import b64encode

import cv2

from bgsep.images import Image

_JPEG_QUALITY = 85


def picture_uri(image: Image) -> str:
    """A BGR or grey picture."""
    _, data = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
    return data_uri("image/jpeg", data.tobytes())


def data_uri(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(data).decode()}"
