"""An output plays as its input did, or a warning says what was lost. Clips read their input only once."""

import struct
from collections import Counter
from fractions import Fraction
from pathlib import Path

import av
import pytest
from clips import read_summary
from encoded import encode
from films import Beeps, Pictures, write_film
from walks import FRAMES, assert_shows, clips_of

from bgsep.cli import main
from bgsep.config import load_config
from bgsep.outputs.clips import open_clips
from bgsep.outputs.writer import Context
from bgsep.stages.stage import Findings
from bgsep.tracking.records import Event
from bgsep.video.files import container
from bgsep.video.opening import open_source
from bgsep.video.writing.excerpts import Excerpts
from bgsep.video.writing.likeness import CannotCopy

pytestmark = pytest.mark.usefixtures("in_empty_folder", "method")

SHORT = FRAMES[:40]


def warnings():
    return read_summary(Path("out"))["warnings"]


def described(path):
    with av.open(str(path)) as file:
        video, frame = file.streams.video[0], next(file.decode(video=0))
        return {
            "tag": video.codec_context.codec_tag,
            "aspect": video.sample_aspect_ratio,
            "colours": (frame.color_primaries, frame.color_trc, frame.colorspace),
            "is_spherical": frame.side_data.get("SPHERICAL") is not None,
            "date": file.metadata.get("creation_time"),
        }


def remuxed(path, name, aspect=None, **tags):
    """What is stated here is only in the container, and not in the packets."""
    with av.open(str(path)) as file, av.open(name, "w") as output:
        output.metadata.update(tags)
        copy = output.add_stream_from_template(file.streams.video[0])
        if aspect:
            copy.codec_context.sample_aspect_ratio = aspect
        for packet in file.demux(video=0):
            if packet.size:
                packet.stream = copy
                output.mux(packet)
    return Path(name)


def box(kind, content):
    return struct.pack(">I4s", 8 + len(content), kind) + content


def spherical(path):
    """Add the tag to an MP4 whose index is last, so that no packet moves."""
    tag = box(
        b"sv3d", box(b"svhd", bytes(5)) + box(b"proj", box(b"prhd", bytes(16)) + box(b"equi", bytes(20)))
    )
    data = bytearray(path.read_bytes())
    place = data.rindex(b"moov")
    for kind in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        place = data.index(kind, place)
        size = int.from_bytes(data[place - 4 : place])
        data[place - 4 : place] = (size + len(tag)).to_bytes(4)
    path.write_bytes(data[: place - 4 + size] + tag + data[place - 4 + size :])
    return path


@pytest.mark.parametrize("name", ["a.mkv", "a.ts", "a.mp4"])
@pytest.mark.slow
def test_hevc_is_tagged_for_apples_players(name):
    [(clip, event)] = clips_of(encode(name, SHORT, "libx265"))
    assert described(clip)["tag"] == "hvc1"
    assert_shows(clip, event, extra=4)


def test_hevc_whose_headers_change_is_not():
    with av.open("a.ts", "w") as file:
        track = file.add_mux_stream("hevc", 10, width=96, height=64)
        for start, options in ((0, "sao=0"), (10, "sao=1")):
            encoder = av.CodecContext.create("libx265", "w")
            encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = (
                96,
                64,
                "yuv420p",
                Fraction(1, 10),
            )
            encoder.options = {
                "preset": "ultrafast",
                "x265-params": f"log-level=none:pools=none:bframes=0:{options}",
            }
            for index in (*range(start, 40 if start else 10), None):
                frame = None if index is None else av.VideoFrame.from_ndarray(SHORT[index], "bgr24")
                if frame:
                    frame.pts = index
                for packet in encoder.encode(frame):
                    packet.stream = track
                    file.mux(packet)
    [(clip, event)] = clips_of("a.ts")
    assert_shows(clip, event)
    assert described(clip)["tag"] == "hev1"
    assert "Apple" in warnings()[0]


def test_prores_keeps_its_kind():
    def as_4444(stream):
        stream.options = {"profile": "4444"}

    [(clip, _)] = clips_of(encode("a.mov", FRAMES[10:20], "prores_ks", "yuv444p10le", prepare=as_4444))
    assert described(clip)["tag"] == described("a.mov")["tag"] == "ap4h"


def test_a_shape_that_only_the_container_states_is_kept():
    [(clip, _)] = clips_of(remuxed(encode("a.mp4", SHORT), "b.mp4", Fraction(4, 3)))
    assert described(clip)["aspect"] == Fraction(4, 3)
    assert warnings() == []


@pytest.mark.parametrize(("codec", "colours"), [("libvpx-vp9", (9, 16, 9)), ("mpeg4", (2, 2, 1))])
def test_colours_that_only_the_container_states_are_kept(codec, colours):
    def tag(stream):
        stream.color_primaries, stream.color_trc, stream.colorspace = colours

    source = open_source(Path(encode("a.mkv", SHORT[:12], codec, prepare=tag)))
    excerpts = Excerpts.of(source)
    assert excerpts.copy(Path("clip.mp4"), 0.2, 0.8, {}) == []
    excerpts.close()
    assert described("clip.mp4")["colours"] == colours


def test_a_clip_keeps_the_projection_and_the_layers_warn_once():
    [(clip, _)] = clips_of(spherical(encode(Path("a.mp4"), SHORT)))
    assert described(clip)["is_spherical"]
    assert warnings() == []
    assert main(["run", "a.mp4", "-o", "out", "--overwrite", "--max-frames", "3"]) == 0
    [warning] = warnings()
    assert "360-degree projection" in warning


def test_the_layers_are_dated_and_say_that_hdr_is_lost():
    def as_hlg(stream):
        stream.color_trc = 18

    remuxed(encode("a.mp4", SHORT[:14], prepare=as_hlg), "b.mp4", creation_time="2020-05-06T07:08:09Z")
    assert main(["run", "b.mp4", "-o", "out", "--outputs", "mask,cutout", "--start", "1"]) == 0
    for name in ("mask.mp4", "cutout.mov"):
        assert described(Path("out", name))["date"].startswith("2020-05-06T07:08:10")
    assert "HDR" in warnings()[0]


def test_a_gradual_refresh_is_encoded():
    def refresh(stream):
        stream.options = {
            "preset": "veryfast",
            "crf": "10",
            "x264-params": "intra-refresh=1:keyint=10:scenecut=0",
        }

    [(clip, event)] = clips_of(encode("a.mp4", SHORT, prepare=refresh))
    assert_shows(clip, event)
    assert "not whole pictures" in warnings()[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sound", "is_copied"), [("a.mp4", "aac", True), ("a.ts", "mp2", True), ("a.ts", "mp2", False)]
)
def test_many_clips_cost_few_more_packets_than_the_file_has(monkeypatch, name, sound, is_copied):
    write_film(name, Pictures(FRAMES * 8), Beeps(to_s=88, codec=sound, rate=16_000))
    counts, packets, opened = Counter(), container.Container.packets, container._open

    def counted(file):
        for packet in packets(file):
            counts[packet.stream.type] += 1
            yield packet

    def refuse(*_):
        raise CannotCopy("it is a test")

    if not is_copied:
        monkeypatch.setattr(Excerpts, "copy", refuse)
    writer = open_clips(Path("clips"), Context(source=open_source(Path(name)), config=load_config("default")))
    monkeypatch.setattr(container.Container, "packets", counted)
    monkeypatch.setattr(container, "_open", lambda *given: counts.update(["opened"]) or opened(*given))
    for number in range(1, 15):
        start_s, first = 6.0 * number, 60 * number + 1
        event = Event(number, start_s, start_s + 0.5, first, first + 5, start_s, first, 1, 1, (0, 0, 1, 1))
        writer.write_findings(Findings([event]))
    writer.close()
    assert len(list(Path("clips").iterdir())) == 14
    assert counts["opened"] <= 4
    assert counts["video"] < 2.5 * 880
    assert counts["audio"] < 4 * 88 * 16
