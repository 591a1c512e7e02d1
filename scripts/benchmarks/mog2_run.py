"""What `bgsep run` is held against: MOG2, and the same two videos through x264 `veryfast`.

Usage: mog2_run.py INPUT FOLDER
"""

import sys
from pathlib import Path

import av
import cv2


def main() -> None:
    capture, subtractor = cv2.VideoCapture(sys.argv[1]), cv2.createBackgroundSubtractorMOG2()
    files = [av.open(str(Path(sys.argv[2], name)), "w") for name in ("background.mp4", "foreground.mp4")]
    rate = round(capture.get(cv2.CAP_PROP_FPS))
    streams = [file.add_stream("libx264", rate, options={"preset": "veryfast"}) for file in files]
    for stream in streams:
        stream.width, stream.height = (
            int(capture.get(x)) for x in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)
        )
    while (read := capture.read())[0]:
        mask = cv2.threshold(subtractor.apply(read[1]), 127, 255, cv2.THRESH_BINARY)[1]
        layers = subtractor.getBackgroundImage(), cv2.copyTo(read[1], mask)
        for file, stream, layer in zip(files, streams, layers, strict=True):
            planes = cv2.cvtColor(layer, cv2.COLOR_BGR2YUV_I420).astype("uint8", copy=False)
            file.mux(stream.encode(av.VideoFrame.from_numpy_buffer(planes, "yuv420p")))
    for file, stream in zip(files, streams, strict=True):
        file.mux(stream.encode(None))
        file.close()


if __name__ == "__main__":
    main()
