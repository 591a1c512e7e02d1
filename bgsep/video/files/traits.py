"""What a file tells a player beside its pictures, which an output must carry over or warn of."""

from contextlib import suppress
from datetime import datetime, timedelta
from fractions import Fraction
from typing import NamedTuple, Self

import av
from av.video.reformatter import ColorRange

from bgsep.video.colour import ColourTags, Look, bit_depth
from bgsep.video.files.container import Container, date_of
from bgsep.video.source import Geometry, believed_aspect

_PROJECTIONS = {"SPHERICAL": "360-degree projection", "STEREO3D": "3D layout"}


class Traits(NamedTuple):
    pixel_aspect: Fraction
    """The container's, or else the codec's."""
    turn: tuple[bool, int | None]
    colours: tuple[int, int, int, bool]
    """The primaries, the transfer and the matrix, and whether the range is full."""
    look: Look | None
    projections: tuple[str, ...]
    date: datetime | None
    tags: ColourTags
    """For a video that is encoded from the frames as bgsep shows them."""
    is_deep: bool
    """Whether a sample has more than 8 bits."""

    @classmethod
    def of(cls, container: Container, frame: av.VideoFrame) -> Self:
        aspect = container.video.sample_aspect_ratio or Fraction(1)
        geometry, is_full_range = Geometry.of(frame, 1), frame.color_range == ColorRange.JPEG
        return cls(
            aspect if believed_aspect(float(aspect)) != 1 else Fraction(1),
            (geometry.transposes, geometry.flip_code),
            (frame.color_primaries, frame.color_trc, frame.colorspace, is_full_range),
            Look.of(frame),
            tuple(name for kind, name in _PROJECTIONS.items() if frame.side_data.get(kind) is not None),
            date_of(container),
            ColourTags.of(frame, Geometry.of(frame, float(aspect)).size),
            bit_depth(frame) > 8,
        )

    def lost_in(self, copy: Self) -> str | None:
        """What a copy lacks that encoding would put into the pictures themselves."""
        faults = {
            "the shape of the pixels": abs(copy.pixel_aspect / self.pixel_aspect - 1) > 0.001,
            "the rotation": copy.turn != self.turn,
            "the colours": copy.colours != self.colours,
        }
        return next((name for name, is_lost in faults.items() if is_lost), None)

    @property
    def losses(self) -> list[str]:
        """Warnings for a video that is encoded from the frames as bgsep shows them."""
        warnings = [
            f"The input's {name} is not carried over to the videos that were encoded, so they play flat."
            for name in self.projections
        ]
        if self.look:
            kind = "HDR" if self.look.hdr_transfer else "wide-gamut"
            warnings.append(
                f"The input is {kind} video; the videos that were encoded are in ordinary colour."
            )
        return warnings


def date_tags(date: datetime | None, seconds: float) -> dict[str, str]:
    """The tags of a video that begins so long after this date. Libraries sort it by them."""
    with suppress(OverflowError):
        return {"creation_time": (date + timedelta(seconds=seconds)).isoformat()} if date else {}
    return {}
