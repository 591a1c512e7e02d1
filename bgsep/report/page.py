"""Fill a report's template. Pictures go in as data URIs, which keep a report to one file."""

from base64 import b64encode
from collections.abc import Mapping

import cv2
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from bgsep.images import Image

_JPEG_QUALITY = 85


def render_page(package: str, template: str, values: Mapping[str, object]) -> bytes:
    """Return the page as UTF-8. `template` is in `package`'s templates folder, and extends "page.html"."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("bgsep.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # A file name that is not UTF-8 reaches Python with surrogates in it.
    return environment.get_template(template).render(values).encode("utf-8", "backslashreplace")


def picture_uri(image: Image) -> str:
    """Encode a BGR or grey picture as a JPEG in a data URI."""
    _, data = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
    return data_uri("image/jpeg", data.tobytes())


def data_uri(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(data).decode()}"
