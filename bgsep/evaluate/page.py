"""report.html."""

from collections.abc import Sequence

import cv2

from bgsep.evaluate import table
from bgsep.evaluate.scoring import Failure, Score
from bgsep.evaluate.worst import COLOURS
from bgsep.images import Image
from bgsep.report.page import render_page
from bgsep.report.pictures import data_uri, picture_uri


def render_report(name: str, results: Sequence[Score | Failure]) -> bytes:
    scores = {place: result for place, result in enumerate(results) if isinstance(result, Score)}
    values = {
        "name": name,
        "scores": scores,
        "failures": [result for result in results if isinstance(result, Failure)],
        "runs": [score.run for score in scores.values()],
        "mask_headings": table.MASK_HEADINGS,
        "mask_lines": table.mask_lines(results),
        "background_headings": table.BACKGROUND_HEADINGS,
        "background_lines": table.background_lines(results),
        "colours": COLOURS,
        "picture_uri": picture_uri,
        "lossless_uri": _lossless_uri,
    }
    return render_page("bgsep.evaluate", "report.html", values)


def _lossless_uri(picture: Image) -> str:
    """JPEG would smear the colour of an error that is one pixel wide."""
    return data_uri("image/png", cv2.imencode(".png", picture, [cv2.IMWRITE_PNG_COMPRESSION, 6])[1].tobytes())
