"""Say when a mask is not to be trusted: from when, and what to try."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bgsep.images import Image, count_set, to_luma
from bgsep.methods.checks import checked_image, fitted_plate
from bgsep.notices import Notice
from bgsep.result import has_restarted, on_scene
from bgsep.span import timecode
from bgsep.stages.stage import Findings, Separated, Setup, Signs, Stage, Total
from bgsep.tracking.records import Moment

_MUCH_MASKED, _MASKED_S, _MASKED_FRAMES = 0.25, 3.0, 3
_MASK_SAMPLES = 4000

_PLATE_FRAMES = 4  # A moving camera takes a few to find itself in the plate.
_PLATE_SIDE, _PLATE_WINDOW = 128, (11, 11)
_SAME_EDGES, _LEAST_DETAIL, _SAME_SCENE_SHARE, _FEWEST_DETAILED = 0.6, 2.0, 0.3, 0.05

_TEXTS = {
    "alignment_lost": "Alignment was lost at frame {frame}, {when}{again}; the background was learnt afresh, "
    "and what stood still then is in it. If the camera is fixed, pass --camera fixed.",
    "restart": "The scene changed at {when}{again}, so the model started again, and what stood still then is "
    "in its background. If there is a cut, run each shot alone with --start and --end.",
    "much_masked": "Up to {share:.0%} of the picture stayed masked from {when}{again}. If nothing came so "
    "near, the background is wrong there; try --camera moving, --absorb-after 5 or another plate.",
    "other_scene": "The {start} seems to be of another scene than the frame at {when}, so the mask is wrong "
    "from there; give one from this camera's view, or try --plate auto.",
    "nothing_found": "No object was found, but the mask was not empty, first at {when}; watch --outputs "
    "overlay there, and lower any --min-area.",
}


@dataclass
class _Spell:
    """Something that happened one or more times."""

    first: Moment
    last_s: float
    count: int = 1


class Doubts(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._spells: dict[str, _Spell] = {}
        self._masked_from: Moment | None = None
        self._is_masked_noted, self._most_masked = False, 0.0
        self._was_lost = False
        self._first_masked: Moment | None = None
        self._awaits_plate = setup.start is not None

    @property
    def notices(self) -> list[Notice]:
        return [self._notice(code, spell) for code, spell in self._spells.items()]

    def process(self, item: Separated) -> None:
        result = item.whole or item.result
        step = max(math.isqrt(result.mask.size // _MASK_SAMPLES), 1)
        share = np.count_nonzero(samples := result.mask[::step, ::step]) / samples.size
        has_masked = bool(self._first_masked or count_set(item.result.mask))
        item.findings.append(Signs(bool(result.camera.lost), has_restarted(result), float(share), has_masked))
        self.replay(item)
        if self._awaits_plate:
            self._check_plate(item)

    def replay(self, item: Separated) -> None:
        signs, now = item.findings.one(Signs), item.moment
        if signs.is_lost:
            self._note("alignment_lost", now)
        elif signs.has_restarted and not self._was_lost:
            self._note("restart", now)
        self._was_lost = signs.is_lost
        self._watch_share(now, signs.masked_share)
        if self._first_masked is None and signs.has_masked:
            self._first_masked = now

    def finish(self, findings: Findings) -> None:
        totals = dict(findings.all(Total))
        if self._first_masked and totals.get("tracks") == 0 and "events" not in totals:
            self._note("nothing_found", self._first_masked)

    def _note(self, code: str, moment: Moment) -> None:
        if spell := self._spells.get(code):
            spell.last_s, spell.count = moment.time_s, spell.count + 1
        else:
            self._spells[code] = _Spell(moment, moment.time_s)

    def _watch_share(self, now: Moment, share: float) -> None:
        if share < _MUCH_MASKED:
            self._masked_from, self._is_masked_noted = None, False
            return
        first = self._masked_from = self._masked_from or now
        if now.time_s - first.time_s >= _MASKED_S and now.frame - first.frame >= _MASKED_FRAMES:
            if not self._is_masked_noted:
                self._note("much_masked", first)
            self._is_masked_noted, self._most_masked = True, max(self._most_masked, share)
            self._spells["much_masked"].last_s = now.time_s

    def _check_plate(self, item: Separated) -> None:
        """A saved model is judged by its background, until it starts again."""
        result, frame, plate = item.result, item.frame.image, self._setup.plate
        is_replaced = item.number > 1 and (has_restarted(result) or result.camera.lost)
        if plate is None:
            known = to_luma(result.background)
        else:
            known = on_scene(result, fitted_plate(checked_image(plate, "plate"), frame.shape[:2]))
        if not is_replaced and _is_same_scene(frame, known):
            self._awaits_plate = False
        elif is_replaced or item.number == _PLATE_FRAMES:
            self._awaits_plate, self._spells["other_scene"] = False, _Spell(Moment(0.0, 1), item.frame.time_s)

    def _notice(self, code: str, spell: _Spell) -> Notice:
        more = spell.count - 1
        text = _TEXTS[code].format(
            when=timecode(self._setup.start_s + spell.first.time_s),
            frame=spell.first.frame,
            again=f", and {more} more time{'s' * (more > 1)} after that" if more else "",
            share=self._most_masked,
            start=self._setup.start,
        )
        return Notice(code, text, spell.first.time_s, spell.last_s)


def _is_same_scene(frame: Image, background: Image) -> bool:
    """Whether enough of their edges lie in the same places. Things hide some, and light changes none."""
    shrink = min(1, _PLATE_SIDE / max(frame.shape[:2]))
    size = [max(round(side * shrink), 1) for side in frame.shape[1::-1]]
    lumas = [
        cv2.resize(to_luma(each), size, interpolation=cv2.INTER_AREA).astype(np.float32)
        for each in (frame, background)
    ]
    seen, known = (luma - cv2.blur(luma, (5, 5)) for luma in lumas)
    shared, own, other = (cv2.blur(x, _PLATE_WINDOW) for x in (seen * known, seen * seen, known * known))
    # Where only the frame has detail, that may be a thing on plain ground.
    has_detail = other > _LEAST_DETAIL**2
    if has_detail.mean() < _FEWEST_DETAILED:
        return bool((own > (2 * _LEAST_DETAIL) ** 2).mean() < 1 - _SAME_SCENE_SHARE)
    return bool((shared > _SAME_EDGES * np.sqrt(np.abs(own * other)))[has_detail].mean() > _SAME_SCENE_SHARE)
