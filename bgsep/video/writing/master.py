"""A video to edit with: it has the input's size and colour tags, and is coded finely enough to keep grain."""

from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import cv2
import numpy as np

from bgsep.frames import AnyFrame, Colours, PlanarFrame, as_image, split_planes
from bgsep.images import Image
from bgsep.video.colour import ColourTags
from bgsep.video.files.sound import Sound
from bgsep.video.source import Size
from bgsep.video.writing.sinks import H264_OPTIONS, MovieSink

_OPTIONS = {key: H264_OPTIONS[key] for key in ("bf", "x264-params")} | {"preset": "superfast", "crf": "16"}


class MasterSink(MovieSink):
    """A `Sink` that encodes H.264: as 4:2:0, or as 4:4:4 if a side is odd, which 4:2:0 cannot hold."""

    def __init__(
        self, path: Path, size: Size, fps: float, tags: ColourTags, threads: int | None, sound: Sound | None
    ) -> None:
        self._tags, self._colours = tags, tags.colours(*size)
        self._is_odd = bool(size.width % 2 or size.height % 2)
        super().__init__(path, size, fps, threads, sound)

    def write(self, image: Image, time_s: float) -> None:
        samples = _samples(image, self._colours)
        if self._is_odd:
            self._write_planes(np.stack(cv2.split(samples)), time_s)
        else:
            self._write_planes(_i420(_subsampled(samples)), time_s)

    def write_changed(self, frame: AnyFrame, changed: Image, time_s: float) -> None:
        """Add a changed copy of a frame's picture. The rest keeps the decoder's own samples, if it can."""
        if not isinstance(frame, PlanarFrame) or frame.colours != self._colours:
            self.write(changed, time_s)
            return
        height, width = frame.shape[:2]
        planes = _i420([plane[:, : width * len(plane) // height] for plane in frame.planes])
        if changed is not as_image(frame):
            _put_changes(planes, frame.image, changed, self._colours)
        self._write_planes(planes, time_s)

    def _write_planes(self, planes: Image, time_s: float) -> None:
        frame = av.VideoFrame.from_ndarray(planes, self._stream.pix_fmt or "")
        frame.colorspace, frame.color_range = self._tags.matrix, self._tags.range
        self._write_frame(frame, time_s)

    def _add_video(self, size: Size, rate: Fraction) -> av.VideoStream:
        stream = self._container.add_stream("libx264", rate, options=dict(_OPTIONS))
        (stream.width, stream.height), stream.pix_fmt = size, "yuv444p" if self._is_odd else "yuv420p"
        codec = stream.codec_context
        codec.color_primaries, codec.color_trc, codec.colorspace, codec.color_range = self._tags
        return stream


def _put_changes(planes: Image, before: Image, after: Image, colours: Colours) -> None:
    """Replace the samples of the pixels that differ. Adding the change would keep what BGR had clipped."""
    where = ~cast(Image, cv2.inRange(cv2.absdiff(before, after), (0, 0, 0), (0, 0, 0)))
    left, top, across, down = cv2.boundingRect(where)
    if not across:
        return
    rows, columns = (top // 2, (top + down + 1) // 2), (left // 2, (left + across + 1) // 2)
    boxes = [np.s_[n * rows[0] : n * rows[1], n * columns[0] : n * columns[1]] for n in (2, 1, 1)]
    where = where[boxes[0]]
    half = cv2.resize(where, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    olds, news = (_subsampled(_samples(picture[boxes[0]], colours)) for picture in (before, after))
    for plane, box, mask, old, new in zip(
        split_planes(planes), boxes, (where, half, half), olds, news, strict=True
    ):
        # The decoder's BGR is about a level too dark, which would show at the edge of a change.
        bias = round(float(np.median(plane[box][::4, ::4].astype(np.int16) - old[::4, ::4])))
        cv2.copyTo((new.astype(np.int16) + bias).clip(0, 255).astype(np.uint8), mask, plane[box])


def _samples(image: Image, colours: Colours) -> Image:
    """Y, Cb and Cr as three channels."""
    black, steps = colours.to_bgr()
    return cast(Image, cv2.transform(image, np.column_stack([np.linalg.inv(steps.T), black])))


def _subsampled(samples: Image) -> list[Image]:
    luma, *chroma = cv2.split(samples)
    halves = (cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for plane in chroma)
    return cast(list[Image], [luma, *halves])


def _i420(planes: list[Image]) -> Image:
    return np.concatenate([plane.ravel() for plane in planes]).reshape(-1, planes[0].shape[1])
