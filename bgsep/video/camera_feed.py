"""A camera of this machine, read by OpenCV."""

from collections.abc import Generator
from typing import cast

import cv2

from bgsep.images import Image, to_bgr
from bgsep.video.feed import Arrival, FeedError
from bgsep.video.live_input import Camera
from bgsep.video.timing import is_plausible_rate


class CameraFeed:
    can_wait = False

    def __init__(self, camera: Camera) -> None:
        self._index = camera.index
        self.fps: float | None = None
        self.faults: list[str] = []

    def arrivals(self) -> Generator[Arrival, None, None]:
        # OpenCV's timeouts are for its FFmpeg and GStreamer backends only, so `LiveSource` keeps the watch.
        capture = cv2.VideoCapture(self._index)
        try:
            if not capture.isOpened():
                raise FeedError("it is missing, in use or not permitted")
            rate = capture.get(cv2.CAP_PROP_FPS)
            self.fps = rate if is_plausible_rate(rate) else None
            while (read := capture.read())[0]:
                # No stamp: each backend means something else by its own.
                yield Arrival(to_bgr(cast(Image, read[1])), None)
            raise FeedError("it gave no frame")
        except cv2.error:
            raise FeedError("its driver failed") from None
        finally:
            capture.release()
