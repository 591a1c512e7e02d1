"""The writer of `patched`: where it may patch, how it stores the frames, and what it warns of."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from bgsep.images import Image
from bgsep.methods.camera.view import inverse
from bgsep.methods.keyframe.empty_scene.unseen import in_words, rectangles_of
from bgsep.outputs.layers import SinkWriter
from bgsep.outputs.patched.patcher import Patcher
from bgsep.outputs.writer import Context
from bgsep.result import Bearing, Result, bearing_of, on_scene
from bgsep.stages.areas import Heeded, drawn
from bgsep.stages.stage import Separated
from bgsep.video.colour import ColourTags
from bgsep.video.stills.stack import StackSource
from bgsep.video.writing.master import MasterSink

_CUT = (
    "Something lay across the edge of a zone, the region or an ignored area, where its patch ends, so a part "
    "of it still shows in patched; leave more room around what is to go."
)


def _master(path: Path, run: Context) -> MasterSink:
    tags = run.traits.tags if run.traits else ColourTags()
    return MasterSink(path, run.source.size, run.source.fps, tags, run.threads, run.sound)


class PatchedWriter(SinkWriter):
    """Writes each frame less the things in it. With zones, it changes nothing outside them."""

    def __init__(self, path: Path, run: Context) -> None:
        super().__init__(path, run, _master)
        self._run, shape = run, run.source.size[::-1]
        self._patcher, self._heeded = Patcher(*shape), Heeded(run.region, run.scene, shape)
        zones = [drawn(zone, shape)[0] for zone in run.scene.zones]
        self._zones = reduce(np.bitwise_or, zones) if zones else None
        self._is_grey = isinstance(run.source, StackSource) and run.source.is_grey
        # A plate has seen other frames than these, and so have the other chunks.
        self._unseen = None if run.has_start or run.is_chunk else np.full(shape, 255, np.uint8)

    @property
    def warnings(self) -> Sequence[str]:
        run = self._run
        warnings = [*super().warnings, *[_CUT] * self._patcher.has_cut]
        is_deep = (
            run.source.is_deep if isinstance(run.source, StackSource) else run.traits and run.traits.is_deep
        )
        if is_deep:
            warnings.append("The input has more than 8 bits a sample, and patched keeps only 8.")
        if self._unseen is not None and self._sink.frames and (places := rectangles_of(self._unseen)):
            warnings.append(
                f"A patch lay on {in_words(places)} in all of the first {self._sink.frames} frames, so the "
                "ground there may never have been seen, and patched may show a smear; try --plate, with auto "
                "or a picture of the empty scene."
            )
        return warnings

    def write(self, separated: Separated) -> None:
        frame, result = separated.frame, separated.result
        allowed = heeded = self._heeded.in_frame_of(result)
        if self._zones is not None:
            zones = on_scene(result, self._zones)
            allowed = zones if heeded is None else zones & heeded
        patched = frame.image
        if not self._patcher.is_idle(result.mask):
            patched = self._patcher.patch(
                patched, result.background, result.mask, frame.time_s, heeded, allowed
            )
        self._note_unseen(result, patched is not frame.image, allowed)
        if isinstance(self._sink, MasterSink):
            self._sink.write_changed(frame.picture, patched, frame.time_s)
        elif self._is_grey and (frame.image == frame.image[..., :1]).all():
            self._sink.write(patched[..., 1], frame.time_s)
        else:
            self._sink.write(patched, frame.time_s)

    def _note_unseen(self, result: Result, is_patched: bool, allowed: Image | None) -> None:
        """Keep the pixels of the first frame that a hole has covered ever since."""
        if self._unseen is None:
            return
        if is_patched:
            hole, bearing = self._patcher.last_hole(), bearing_of(result)
            hole = hole if allowed is None else hole & allowed
            if bearing:
                hole = Bearing(None if bearing.homography is None else inverse(bearing.homography)).carry(
                    hole
                )
            self._unseen &= hole
        if not (is_patched and self._unseen.any()):
            self._unseen = None
