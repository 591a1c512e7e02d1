"""A run that is shared among workers gives the files of one pass."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import cameras
import numpy as np
import pytest
from clips import read_log, read_stills, read_summary, read_video, write_still, write_stills, write_video
from films import Pictures, heard, write_film
from long_runs import BEEPS_S, FRAMES, SHAPES, TABLES, assert_same_tables, run, table, walkers, write_walkers
from scenes import draw_box, film

from bgsep.chunks import chunk
from bgsep.errors import InputError
from bgsep.pipeline import methods
from bgsep.video.writing import sinks
from bgsep.video.writing.joining import Piece, join_videos

pytestmark = pytest.mark.usefixtures("in_empty_folder")
EVERYTHING = f"--outputs mask,background,overlay,clips,{TABLES} {SHAPES}"


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return write_walkers(tmp_path_factory.mktemp("input") / "clip.mp4")


def overlap(found, expected):
    found, expected = np.array(found) > 127, np.array(expected) > 127
    return (found & expected).sum() / (found | expected).sum()


def codes(folder):
    return [notice["code"] for notice in read_summary(Path(folder))["notices"]]


@pytest.mark.slow
def test_every_output_is_that_of_one_pass(clip, chunks_run):
    assert run(clip, "one", EVERYTHING) == run(clip, "many", f"{EVERYTHING} --jobs 3") == 0
    one, many = Path("one"), Path("many")
    assert [round(each.after_s, 2) for each in chunks_run] == [-1, 9.6, 16.8]
    assert {path.relative_to(many) for path in many.rglob("*")} == {
        path.relative_to(one) for path in one.rglob("*")
    }
    assert [row["time_s"] for row in read_log(many)] == [row["time_s"] for row in read_log(one)]
    assert_same_tables(many, one)
    for layer in ("mask", "background", "overlay"):
        (found, times), (expected, expected_times) = (
            read_video(each / f"{layer}.mp4") for each in (many, one)
        )
        assert times == expected_times
        assert np.abs(np.subtract(found, expected, dtype=int)).mean(axis=(1, 2, 3)).max() < 4
        assert layer != "mask" or overlap(found, expected) > 0.95
    assert heard(many / "overlay.mp4")[0] == pytest.approx(BEEPS_S, abs=0.01)
    summary, expected = read_summary(many), read_summary(one)
    for key in ("status", "frames", "tracks", "events", "crossings", "notices", "config", "kernels"):
        assert summary[key] == expected[key], key
    heat = [sum(float(row["seconds"]) for row in table(each, "heatmap")) for each in (many, one)]
    assert (summary["chunks"], heat[0]) == (3, pytest.approx(heat[1], rel=0.02))


@pytest.mark.parametrize("kind", ["stills", "uneven"])
def test_each_frame_comes_once(kind, chunks_run, method):
    frames = [np.full((32, 32, 3), 190 + index, np.uint8) for index in range(60)]
    times_ms = [400 * index + 30 * (index % 3) + 9000 * (index > 30) for index in range(60)]
    source = (
        write_stills(Path("in"), frames)
        if kind == "stills"
        else write_video(Path("in.mkv"), frames, times_ms=times_ms)
    )
    flags = "--outputs foreground,clips --format png --start 1 --end 30" + " --fps 2" * (kind == "stills")
    assert run(source, "one", flags) == run(source, "many", f"{flags} --jobs 4") == 0
    assert len(chunks_run) == 4
    assert np.array_equal(*(read_stills(Path(each, "foreground")) for each in ("one", "many")))
    assert [row["time_s"] for row in table("many", "frames")] == [
        row["time_s"] for row in table("one", "frames")
    ]


@pytest.mark.slow
def test_clips_that_cannot_be_copied_have_their_events_frames(chunks_run):
    write_video(Path("in.mkv"), walkers()[:140])
    assert run("in.mkv", "out", "--outputs clips,events --zone yard=50,0,110,40 --jobs 2") == 0
    [event], (frames, _) = table("out", "events"), read_video("out/clips/event_0001.mp4")
    expected = walkers()[int(event["start_frame"]) - 1 : int(event["end_frame"])]
    assert np.abs(np.subtract(frames, expected, dtype=int)).mean(axis=(1, 2, 3)).max() < 5


@pytest.mark.slow
def test_individuals_keep_their_numbers_and_stay_foreground_at_rest(chunks_run):
    def animals(picture, index):
        draw_box(picture, 10 + 4 * min(index, 30), 70)
        if index > 20:  # It comes second, but a chunk meets it first.
            draw_box(picture, 10 + abs(3 * index % 240 - 120), 10, 20, 34)

    write_film(Path("in.mp4"), Pictures(film(160, animals)[0]))
    write_still(Path("plate.png"), film(1, lambda picture, index: None)[0][0])
    for flags in ("--causal", "--plate plate.png"):
        assert run("in.mp4", "out", f"--outputs objects --individuals 2 --jobs 2 --overwrite {flags}") == 0
        rows = [row for row in table("out", "objects") if int(row["frame"]) > 60]
        assert {(row["track"], float(row["y"]) > 60) for row in rows} == {("1", True), ("2", False)}
        assert len(rows) == 200


@pytest.mark.slow
def test_a_plate_is_found_once(clip, chunks_run, monkeypatch):
    calls, find = [], methods.find_plate
    monkeypatch.setattr(methods, "find_plate", lambda *given: calls.append(given) or find(*given))
    assert run(clip, "out", "--outputs none --plate auto --end 10 --jobs 2 --save-model model") == 0
    summary = read_summary(Path("out"))
    assert (len(calls), summary["plate"], summary["config"]["absorb_after"]) == (1, "auto", "never")
    assert all(each.pictures["plate"] is not None for each in chunks_run) and Path("model").exists()


@pytest.mark.slow
def test_shapes_stay_on_the_scene_after_the_camera_has_moved(chunks_run):
    frames = cameras.shoot(130, cameras.between(8, 20, cameras.pan)).frames
    write_film(Path("in.mp4"), Pictures(frames))
    for flags, chunks in (
        ("crossings --line gate=100,0,100,120", 2),
        ("events --zone yard=110,0,140,120", 3),
    ):
        chunks_run.clear()
        assert run("in.mp4", "one", f"--overwrite --outputs {flags}") == 0
        assert run("in.mp4", "many", f"--overwrite --outputs {flags} --jobs 2") == 0
        assert_same_tables("many", "one", flags.split()[:1])
        assert len(chunks_run) == chunks
    write_still(Path("roi.png"), np.full((120, 160), 255, np.uint8))
    assert run("in.mp4", "region", "--outputs none --roi roi.png --jobs 2") == 0
    assert "one_pass" in codes("region") and len(table("region", "frames")) == 130


@pytest.mark.slow
def test_a_patch_keeps_to_its_zone_after_the_camera_has_moved(chunks_run):
    frames = cameras.shoot(130, cameras.between(8, 20, cameras.pan)).frames
    write_stills(Path("in"), frames)
    flags = "--fps 10 --outputs patched --format png --zone yard=110,0,140,120"
    assert run("in", "one", flags) == run("in", "many", f"{flags} --jobs 2") == 0
    patched = [(np.array(read_stills(Path(each, "patched"))) != frames)[90:] for each in ("one", "many")]
    expected, found = (np.flatnonzero(each.any(axis=(0, 1, 3)))[[0, -1]] for each in patched)
    assert found == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("flags", ["--max-frames 5", "--end 0.5", "--end 9 --true-background {clip}"])
def test_what_cannot_be_cut_is_one_pass_and_says_so(flags, clip, chunks_run, method):
    assert run(clip, "out", f"--outputs none --jobs 2 {flags.format(clip=clip)}") == 0
    assert not chunks_run and "one_pass" in codes("out")


def test_a_lead_in_keeps_the_beat_of_the_models_key_frames(clip, chunks_run, method):
    assert run(clip, "out", "--outputs none --jobs 2 --threads 1") == 0
    own = round(chunks_run[1].after_s * 10)
    first_of_lead_in = FRAMES - (method.applied - own - 1)  # The first chunk reads one frame past its end.
    assert first_of_lead_in % 14 == 0 and 40 <= own - first_of_lead_in < 54


def test_a_live_input_is_refused(capsys):
    assert run("-", "out", "--jobs 2") == 2
    assert "is live" in capsys.readouterr().err


def test_a_chunk_that_keeps_failing_is_an_error_and_costs_no_other(
    clip, chunks_run, method, monkeypatch, capsys
):
    def fail_late(self, progress, stop, run_chunk=chunk.Chunk.run):
        if self.after_s > 0:
            raise InputError("The disk is away.")
        return run_chunk(self, progress, stop)

    with monkeypatch.context() as patch:
        patch.setattr(chunk.Chunk, "run", fail_late)
        assert run(clip, "out", "--outputs none --jobs 2") == 1
    assert "The disk is away. Add --resume" in capsys.readouterr().err
    chunks_run.clear()
    assert run(clip, "out", "--outputs none --jobs 2 --resume") == 0
    assert min(each.after_s for each in chunks_run) > 0 and len(table("out", "frames")) == FRAMES


def test_pieces_of_different_encoders_can_be_joined(monkeypatch):
    frames, pieces = walkers()[100:110], []
    for name, options in (("a.mp4", "cabac=1"), ("b.mp4", "cabac=0")):
        monkeypatch.setitem(sinks.H264_OPTIONS, "x264-params", options)
        sink = sinks.Mp4Sink(Path(name), (160, 120), 10)
        for index, frame in enumerate(frames):
            sink.write(frame, index / 10)
        sink.close()
        pieces.append(Piece(Path(name), 7))
    join_videos(Path("joined.mp4"), pieces, np.arange(14) / 10, 10, None, {})
    assert np.array_equal(
        read_video("joined.mp4")[0], read_video("a.mp4")[0][:7] + read_video("b.mp4")[0][:7]
    )


@pytest.mark.slow
def test_worker_processes(clip):
    assert run(clip, "out", "--outputs mask --method mog2 --jobs 2") == 0
    assert (read_summary(Path("out"))["chunks"], len(read_video("out/mask.mp4")[0])) == (2, FRAMES)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(clip):
    distributed = pytest.importorskip("distributed")
    # The first worker stalls in the middle of its chunk, so that it is sure to be killed there.
    Path("stall.py").write_text(
        "import pathlib, time\nfrom bgsep.chunks.journal import Journal\n"
        "def stall(self):\n    self.save()\n    pathlib.Path('stalled').touch()\n    time.sleep(600)\n"
        "Journal.save_if_due = stall\n"
    )
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        caller = stack.enter_context(ThreadPoolExecutor(1))
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address=None,
                scheduler_kwargs=loopback,
            )
        )
        flags = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            *flags.split(),
        ]
        workers = [
            subprocess.Popen(command + more, stderr=subprocess.DEVNULL)
            for more in (["--preload", "stall.py"], [])
        ]
        for worker in workers:
            stack.callback(worker.wait)
            stack.callback(worker.kill)
        cluster.wait_for_workers(2, timeout=120)
        flags = f"--outputs mask --method mog2 --scheduler {cluster.scheduler_address}"
        status = caller.submit(run, clip, "out", flags)
        while not (Path("stalled").exists() or status.done()):
            time.sleep(0.05)
        workers[0].kill()
        assert status.result() == 0
    assert Path("stalled").exists() and read_summary(Path("out"))["chunks"] == 2
    assert read_video("out/mask.mp4")[1] == pytest.approx(np.arange(FRAMES) / 10)
