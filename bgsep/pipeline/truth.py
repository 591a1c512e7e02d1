"""The true background, against which a run's backgrounds are measured."""

from pathlib import Path

from bgsep.errors import InputError
from bgsep.images import Image, luma_psnr, to_luma
from bgsep.pipeline.job import Job
from bgsep.span import WHOLE, Span
from bgsep.video.opening import open_reference
from bgsep.video.source import Source
from bgsep.video.stills_source import is_still


class TrueBackground:
    """One image for every frame, or a video that is read in step with the input."""

    def __init__(self, path: Path, job: Job, footage: Source) -> None:
        self._path = path
        size, span = footage.size, WHOLE if is_still(path) else Span(job.span.start_s)
        self._source = open_reference(path, job.input, footage.fps, span)
        if self._source.size != size:
            raise InputError(f"The true background {path} is {self._source.size}, but the input is {size}.")
        self._frames = self._source.frames()
        self._still = to_luma(next(self._frames).image) if is_still(path) else None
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
