"""A file that is still being recorded is judged only as far as it was read."""

import pytest
from encoded import blank_out, encode, packet_places
from walks import FRAMES

from bgsep.video.opening import open_source

FRAGMENTED = {"movflags": "+frag_keyframe+empty_moov"}


def read_half_and_grow(path, torn_bytes=0):
    whole, cut = path.read_bytes(), packet_places(path)[31][0] + torn_bytes
    path.write_bytes(whole[:cut])
    source = open_source(path)
    last = list(source.frames())[-1]
    path.write_bytes(whole)
    return source.warnings, last.time_s


@pytest.mark.parametrize("torn_bytes", [0, 20])
@pytest.mark.parametrize("name", ["a.ts", "a.mkv", "a.mp4", "a.avi", "a.h264"])
def test_it_is_said_to_have_grown_and_not_to_be_damaged(tmp_path, name, torn_bytes):
    path = encode(tmp_path / name, FRAMES[:60], **(FRAGMENTED if name == "a.mp4" else {}))
    [warning], last_s = read_half_and_grow(path, torn_bytes)
    assert "grew while it was read" in warning
    assert warning.endswith(f"end at 00:00:{last_s:06.3f}.")


def test_damage_in_the_part_that_was_read_is_still_found(tmp_path):
    path = encode(tmp_path / "a.mkv", FRAMES[:60], "mjpeg", "yuvj420p")
    start, size = packet_places(path)[10]
    blank_out(path, start + 4, start + size)
    assert "it is damaged" in read_half_and_grow(path)[0][1]
