"""An MP4 is written in fragments, each of which plays once it is on disk, and is indexed at the end."""

import os
import struct
from pathlib import Path

import av

from bgsep.files import replacing

FRAGMENTED = {"movflags": "+empty_moov+default_base_moof", "frag_duration": "1000000", "flush_packets": "1"}
"""The muxer's options for a fragment every second."""

_BOX_HEADER = struct.Struct(">I4s")


def join_fragments(path: Path) -> None:
    """Copy the frames into an MP4 with its length and index up front. A failure leaves `path` as it was."""
    with (
        replacing(path.absolute()) as draft,
        av.open(str(path.absolute()), "r", "mp4") as fragments,
        av.open(str(draft), "w", "mp4", options={"movflags": "+faststart"}) as joined,
    ):
        stream = joined.add_stream_from_template(fragments.streams.video[0])
        stream.time_base = fragments.streams.video[0].time_base
        for packet in fragments.demux():
            if packet.size:  # an empty one marks the end
                packet.stream = stream
                joined.mux(packet)


def cut_torn_fragment(path: Path) -> None:
    """End the file at its last whole fragment, as a decoder would fail on half a frame."""
    with path.open("r+b") as file:
        length, position, whole = file.seek(0, os.SEEK_END), 0, 0
        while position + _BOX_HEADER.size <= length:
            file.seek(position)
            size, kind = _BOX_HEADER.unpack(file.read(_BOX_HEADER.size))
            position += size
            if size < _BOX_HEADER.size or position > length:
                break
            if kind in (b"moov", b"mdat"):
                whole = position
        file.truncate(whole)
