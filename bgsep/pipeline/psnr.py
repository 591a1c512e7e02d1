"""The two PSNRs of a frame: its reconstruction's against itself, and its background's against a true one."""

from pathlib import Path
from typing import cast

import cv2

from bgsep.errors import InputError
from bgsep.images import Image, luma_psnr, to_luma
from bgsep.pipeline.job import Job
from bgsep.result import pictures_of
from bgsep.span import WHOLE, Span
from bgsep.stages.stage import Separated
from bgsep.video.opening import open_reference
from bgsep.video.source import Source
from bgsep.video.stills.files import is_one_picture

# Video's luma runs from 16 to 235, and a picture's from 0 to 255.
_VIDEO_BLACK, _VIDEO_WHITE = 16, 219
_MEASURED_PIXELS, _FEWEST_ROWS = 2**17, 32


class TrueBackground:
    """Scores backgrounds against the truth: one image, or a video that is read in step with the input."""

    def __init__(self, path: Path, job: Job, footage: Source) -> None:
        self._path = path
        size, span = footage.size, WHOLE if is_one_picture(path) else Span(job.span.start_s)
        self._source = open_reference(path, job.input, footage.fps, span)
        if self._source.size != size:
            raise InputError(f"The true background {path} is {self._source.size}, but the input is {size}.")
        self._frames = self._source.frames()
        self._still = to_luma(next(self._frames).image) if is_one_picture(path) else None
        self._frames_read = 0
        self._ran_out = False

    @property
    def warnings(self) -> list[str]:
        ran_out = (
            f"The true background {self._path} ends at frame {self._frames_read}; "
            "later frames have no background PSNR."
        )
        return self._source.warnings + ([ran_out] if self._ran_out else [])

    def next_psnr(self, background: Image) -> float | None:
        """The PSNR of the next frame's background, or None once the truth has ended."""
        if self._still is not None:
            return luma_psnr(background, self._still)
        if (frame := next(self._frames, None)) is None:
            self._ran_out = True
            return None
        self._frames_read += 1
        return luma_psnr(background, frame.image)

    def close(self) -> None:
        self._frames.close()


def reconstruction_psnr(separated: Separated, is_exact: bool) -> float:
    """Unless it `is_exact`, it is taken from any planes, as to draw in colour would cost more than the mask.

    A large frame is then measured on some of its rows, which move on with each frame.
    """
    mask, planes = separated.result.mask, pictures_of(separated.result).planes
    if is_exact or planes is None:
        return luma_psnr(separated.frame.image, separated.result.reconstruction)
    # The step is odd, so that it never keeps to the same rows of the codec's blocks.
    step = min(mask.size // _MEASURED_PIXELS, len(mask) // _FEWEST_ROWS) | 1
    rows = slice(separated.number % step, len(mask), step)
    luma = planes.luma_rows(rows)[:, : mask.shape[1]]
    if planes.frame:
        seen, background, white = planes.frame()[0][rows], luma.copy(), _VIDEO_WHITE
    else:
        seen, white, gain = to_luma(separated.frame.image[rows]), 255, 255 / _VIDEO_WHITE
        background = cast(Image, cv2.addWeighted(luma, gain, luma, 0, -_VIDEO_BLACK * gain))
    return luma_psnr(seen, cast(Image, cv2.copyTo(seen, mask[rows], background)), white)
