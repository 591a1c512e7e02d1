"""`bgsep compare` as a user meets it."""

import base64
import csv
import errno
import gc
import os
import signal
import subprocess
import sys
import threading
import weakref
from html.parser import HTMLParser
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest
from clips import (
    BrightIsForeground,
    ground,
    moving_square,
    read_video,
    snapshot,
    square_mask,
    write_still,
    write_stills,
    write_video,
)

import bgsep
from bgsep.cli import main
from bgsep.compare import charts, comparison, spools
from bgsep.images import luma_psnr
from bgsep.pipeline import loop, methods
from bgsep.result import Result

RESULTS = ["report.html", "results.csv", "side_by_side.mp4"]
LABELS = ["Full gradient", "25% cyclic", "25% random", "12.5% cyclic", "12.5% random", "Default method"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def read_rows(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return [float(row[name]) for row in rows]


@pytest.mark.slow
class TestWithRealMethods:
    NAME = "<script>&clip.mkv"
    FRAMES = moving_square(22)
    TIMES_MS = tuple(100 * index + 30 * (index % 2) for index in range(22))

    @pytest.fixture(scope="class")
    @classmethod
    def done(cls, tmp_path_factory):
        folder = tmp_path_factory.mktemp("compare")
        write_video(folder / cls.NAME, cls.FRAMES, times_ms=cls.TIMES_MS)
        write_still(folder / "truth.png", ground())
        write_stills(folder / "masks", map(square_mask, range(22)))
        # Importing torch and compiling a kernel both leave garbage that would hold a method.
        for preset in ("paper", "default"):
            for result in bgsep.separate(folder / cls.NAME, config=preset, device="cpu"):
                assert result.background.shape == result.foreground.shape
        make_method, alive, alive_at_once = methods.make_method, weakref.WeakSet(), []

        def watched(job, fps):
            alive.add(method := make_method(job, fps))
            alive_at_once.append(len(alive))
            return method

        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr(methods, "make_method", watched)
            flags = "--methods mog2 --true-background truth.png --true-masks masks --seed 5 --device cpu"
            gc.disable()  # a model must go when its pass ends, not at some later collection
            try:
                assert main(["compare", cls.NAME, *flags.split()]) == 0
            finally:
                gc.enable()
        out = folder / "<script>&clip_compare"
        return SimpleNamespace(out=out, rows=read_rows(out), alive_at_once=alive_at_once)

    def test_only_the_results_are_left(self, done):
        assert sorted(path.name for path in done.out.iterdir()) == RESULTS
        assert len(list(done.out.parent.iterdir())) == 4

    def test_one_model_is_in_memory_at_a_time(self, done):
        assert max(done.alive_at_once) == 1

    def test_the_rows(self, done):
        assert [row["label"] for row in done.rows] == [*LABELS, "MOG2"]
        assert [row["preset"] for row in done.rows] == ["paper"] * 5 + ["default", ""]

    def test_the_scores_are_those_of_the_separators_own_results(self, done):
        def measured(**settings):
            separator = bgsep.Separator(bgsep.load_config("paper", **settings), device="cpu")
            return [separator.apply(frame) for frame in self.FRAMES][11:]

        pairs = list(zip(measured(), measured(sampling=1 / 8, order="random", seed=5), strict=True))
        full_masks, masks = np.swapaxes([(full.mask, own.mask) for full, own in pairs], 0, 1) > 0
        true_masks = np.array([square_mask(index) for index in range(11, 22)]) > 0
        expected = {
            "f_vs_truth": 2 * (true_masks & masks).sum() / (true_masks.sum() + masks.sum()),
            "psnr_vs_full": np.mean([luma_psnr(own.background, full.background) for full, own in pairs]),
            "psnr_vs_truth": np.mean([luma_psnr(own.background, ground()) for _, own in pairs]),
            "mask_agreement": 2 * (full_masks & masks).sum() / (full_masks.sum() + masks.sum()),
        }
        assert {name: float(done.rows[4][name]) for name in expected} == pytest.approx(expected, rel=1e-4)

    def test_the_video_keeps_the_inputs_timing_and_shows_it_first(self, done):
        frames, times = read_video(done.out / "side_by_side.mp4")
        assert times == pytest.approx(np.divide(self.TIMES_MS, 1000))
        assert luma_psnr(frames[15][28:134, 8:168], cv2.resize(self.FRAMES[15], (160, 106))) > 35

    def test_the_report_stands_alone_and_a_file_name_stays_text(self, done):
        page = Page(done.out / "report.html")
        assert {self.NAME, *LABELS, f"{float(done.rows[1]['psnr_vs_full']):.1f} dB"} <= set(page.texts)
        assert {"IP-OGD", "OP-SVRG", "Accuracy against speed"} <= set(page.texts)
        assert "script" not in page.tags
        assert all(link.startswith("data:") for link in page.links)
        files = [base64.b64decode(link.partition(",")[2]) for link in page.links if "image/" in link[:11]]
        assert len(files) == 3 + 3 * 7 * 4  # the plots, then moments x methods x layers
        assert all(cv2.imdecode(np.frombuffer(file, np.uint8), cv2.IMREAD_COLOR).any() for file in files)

    def test_one_odd_still_with_a_name_that_is_not_utf8(self, tmp_path):
        still = write_still(tmp_path / os.fsdecode(b"caf\xe9.png"), ground(51, 37))
        assert main(["compare", str(still), "-o", str(tmp_path / "a" / "b"), "--config", "default"]) == 0
        assert column(read_rows(tmp_path / "a" / "b"), "frames") == [1] * 6


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """A clip in the working folder, and no real methods or plots. `before_frame` gets the job and frame."""
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", moving_square(4))
    hooks = SimpleNamespace(before_frame=lambda job, number: None)
    monkeypatch.setattr(
        methods,
        "make_method",
        lambda job, fps: BrightIsForeground(before_frame=lambda number: hooks.before_frame(job, number)),
    )
    for chart in ("accuracy_against_speed", "likeness_against_speed", "psnr_over_time"):
        monkeypatch.setattr(charts, chart, lambda *_: "")
    return hooks


def compare(flags=""):
    return main(["compare", "clip.mkv", *flags.split()])


@pytest.mark.parametrize(("frames", "slow_frames"), [(1, 0), (4, 2), (20, 10)])
@pytest.mark.slow
def test_compiling_and_the_warm_up_are_not_timed(stand_in, tmp_path, monkeypatch, capfd, frames, slow_frames):
    write_video(tmp_path / "clip.mkv", moving_square(25))
    now_ms, compiled = 0, set()

    def advance_the_clock(job, number):
        nonlocal now_ms
        kernel = (job.config, min(number, 4))
        now_ms += 8 / job.config.blocks + 500 * (number <= slow_frames) + 9000 * (kernel not in compiled)
        compiled.add(kernel)

    stand_in.before_frame = advance_the_clock
    monkeypatch.setattr(loop, "time", SimpleNamespace(perf_counter=lambda: now_ms / 1000))
    assert compare(f"--max-frames {frames}") == 0
    rows = read_rows(tmp_path / "clip_compare")
    assert column(rows, "ms_per_frame") == [8, 2, 2, 1, 1, 8]
    assert column(rows, "speedup") == [1, 4, 4, 8, 8, 1]
    out, err = capfd.readouterr()
    spread = " 0.00" if frames > 1 else ""
    assert f"25% cyclic 2.00{spread} 4.00x 100.0 dB 1.000" in " ".join(out.split())
    assert "Ranking  none" in out and "busy" not in out
    assert err == ""


def test_uneven_times_get_a_spread_and_a_slower_small_sample_a_notice(stand_in, tmp_path, monkeypatch, capfd):
    now_ms = 0

    def advance_the_clock(job, number):
        nonlocal now_ms
        now_ms += number * job.config.blocks

    stand_in.before_frame = advance_the_clock
    monkeypatch.setattr(loop, "time", SimpleNamespace(perf_counter=lambda: now_ms / 1000))
    assert compare() == 0
    spreads = [np.std([3 * blocks, 4 * blocks], ddof=1) for blocks in (1, 4, 4, 8, 8, 1)]
    assert column(read_rows(tmp_path / "clip_compare"), "ms_deviation") == pytest.approx(spreads, rel=1e-4)
    assert "a smaller sample was slower" in capfd.readouterr().out
    assert "machine was busy" in (tmp_path / "clip_compare" / "report.html").read_text(encoding="utf-8")


def write_numbered(folder, pictures):
    folder.mkdir()
    for number, picture in pictures.items():
        write_still(folder / f"take2_{number:06}.png", picture)


class TestTheTruth:
    @pytest.mark.parametrize("flags", ["--true-masks masks", "--true-background truth.png"])
    @pytest.mark.slow
    def test_it_ranks_the_rows(self, stand_in, tmp_path, monkeypatch, capfd, flags):
        class Spoilt(BrightIsForeground):
            def apply(self, frame, time_s=None):
                mask = super().apply(frame).mask
                mask[: self.errors] = 255
                return Result(frame, mask, lambda: ground() + np.uint8(self.errors))

        def make_method(job, fps):
            method = Spoilt()
            method.errors = 0 if job.config.preset == "default" else {1: 9, 4: 3, 8: 6}[job.config.blocks]
            return method

        monkeypatch.setattr(methods, "make_method", make_method)
        write_stills(tmp_path / "masks", map(square_mask, range(4)))
        write_still(tmp_path / "truth.png", ground())
        assert compare(flags) == 0
        assert column(read_rows(tmp_path / "clip_compare"), "rank") == [6, 2, 2, 4, 4, 1]
        best_first = [LABELS[-1], *LABELS[1:-1], LABELS[0]]
        out, texts = capfd.readouterr().out, Page(tmp_path / "clip_compare" / "report.html").texts
        assert sorted(LABELS, key=out.index) == sorted(LABELS, key=texts.index) == best_first
        assert texts[texts.index(LABELS[-1]) :][:6].count("1.000" if "masks" in flags else "100.0 dB") == 1

    @pytest.mark.parametrize(
        ("arguments", "first_number"),
        [
            ("clip.mkv", 1),
            ("clip.mkv --start 0.25", 1),
            ("stills --fps 10", 0),
            ("stills --fps 10 --start 0.25", 470),
            ("stack.npy --fps 10 --start 0.25", 1),
        ],
    )
    @pytest.mark.slow
    def test_a_mask_goes_with_the_frame_of_its_number(self, stand_in, tmp_path, arguments, first_number):
        frames = moving_square(9)
        write_video(tmp_path / "clip.mkv", frames, times_ms=[0, 30, 60, 90, 120, 300, 400, 500, 600])
        write_numbered(tmp_path / "stills", dict(enumerate(frames, start=first_number)))
        np.save(tmp_path / "stack.npy", np.stack(frames))
        write_numbered(tmp_path / "masks", {first_number + index: square_mask(index) for index in (0, 6, 8)})
        assert main(["compare", *arguments.split(), "--true-masks", "masks", "-o", "out"]) == 0
        assert column(read_rows(tmp_path / "out"), "f_vs_truth") == [1] * 6

    def test_cdnets_labels_and_limits_hold(self, stand_in, tmp_path, capfd):
        labels = square_mask(3)
        rows = np.flatnonzero(labels.any(axis=1))
        labels[rows[:3]] = np.uint8([170, 200, 50])[:, None]  # unknown, no label at all, and shadow
        write_numbered(tmp_path / "groundtruth", {3: square_mask(20), 4: labels})
        (tmp_path / "temporalROI.txt").write_text("4 4")
        assert compare("--true-masks groundtruth") == 0
        found = len(rows) - 3
        scores = column(read_rows(tmp_path / "clip_compare"), "f_vs_truth")
        assert scores == pytest.approx([2 * found / (2 * found + 1)] * 6, rel=1e-5)
        assert "are not 0, 50, 85, 170 or 255" in capfd.readouterr().err

    @pytest.mark.parametrize(
        ("masks", "arguments", "cause"),
        [
            ({}, "clip.mkv", "no numbered masks"),
            ({1: square_mask(0)}, "clip.mkv", "those are 3 to 4"),
            ({0: square_mask(0), 3: square_mask(3)}, "clip.mkv", "numbered from 0"),
            ({4: square_mask(3) // 255}, "clip.mkv", "no pixel of 255"),
            ({4: square_mask(3)[:30]}, "clip.mkv", "but the frames are"),
            ({4: square_mask(3)}, "twins", "a number of its own"),
            ({4: square_mask(3)}, "clip.mkv -o masks", "would alter the input"),
            ({}, "clip.mkv --true-masks clip.mkv", "takes a folder"),
            ({}, "clip.mkv --true-masks nothing", "does not exist"),
        ],
    )
    def test_bad_masks_are_refused_before_any_work(self, stand_in, tmp_path, capfd, masks, arguments, cause):
        write_numbered(tmp_path / "masks", masks)
        (tmp_path / "twins").mkdir()
        for number, frame in enumerate(moving_square(2)):
            write_still(tmp_path / "twins" / f"{number}_camera4.png", frame)
        stand_in.before_frame = lambda *_: pytest.fail("a method ran")
        before = snapshot(tmp_path)
        assert main(["compare", "--true-masks", "masks", *arguments.split()]) == 1
        assert cause in capfd.readouterr().err.splitlines()[-1]
        assert snapshot(tmp_path) == before


def test_a_narrow_terminal_loses_no_digits(stand_in, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("COLUMNS", "40")
    write_still(tmp_path / "truth.png", ground())
    write_stills(tmp_path / "masks", map(square_mask, range(4)))
    assert compare("--true-background truth.png --true-masks masks") == 0
    [line] = [line for line in capfd.readouterr().out.splitlines() if line.startswith("Default method")]
    assert line.split()[2:5] + line.split()[-3:] == ["1.000", "100.0", "dB", "100.0", "dB", "1.000"]
    assert len(line) < 80


def test_no_other_stage_runs_beside_a_method(stand_in):
    threads = set()
    stand_in.before_frame = lambda *_: threads.update(thread.name for thread in threading.enumerate())
    assert compare() == 0
    assert "MainThread" in threads
    assert not any(name.startswith("bgsep") for name in threads)


@pytest.mark.parametrize(("flags", "causal"), [("", False), ("--causal", True)])
def test_only_the_flag_makes_the_default_method_causal(stand_in, flags, causal):
    jobs = []
    stand_in.before_frame = lambda job, number: jobs.append(job)
    assert compare(flags) == 0
    assert (jobs[-1].config.preset, jobs[-1].config.causal) == ("default", causal)


@pytest.mark.parametrize(
    ("flags", "warm_up", "warns"),
    [("", 2, False), ("--causal", 3, False), ("--causal --max-frames 3", 1, True)],
)
@pytest.mark.slow
def test_causal_training_counts_as_warm_up(stand_in, tmp_path, monkeypatch, capfd, flags, warm_up, warns):
    monkeypatch.setattr(
        methods, "make_method", lambda job, _: BrightIsForeground(0 if job.config.causal else 3)
    )
    assert compare(f"--methods grasta {flags}") == 0
    assert column(read_rows(tmp_path / "clip_compare"), "warm_up_frames") == [warm_up] * 7
    assert ("GRASTA trains on the first 3 frames" in capfd.readouterr().err) == warns


def test_each_warning_is_given_once(stand_in, tmp_path, capfd):
    write_video(tmp_path / "truth.mkv", [ground()])
    assert compare("--true-background truth.mkv --fps 3") == 0
    fps, truth = (line.removeprefix("Warning: ") for line in capfd.readouterr().err.splitlines())
    assert "--fps 3" in fps and "ends at frame 1" in truth
    assert {fps, truth} <= set(Page(tmp_path / "clip_compare" / "report.html").texts)
    assert {row["psnr_vs_truth"] for row in read_rows(tmp_path / "clip_compare")} == {""}


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("missing.mp4", 1, "does not exist"),
        ("clip.mkv -o clip.mkv/out", 1, "not a folder"),
        ("clip.mkv -o earlier", 1, "--overwrite"),
        ("clip.mkv --true-background small.png", 1, "8x8"),
        ("stills -o stills --overwrite", 1, "would alter the input"),
        ("earlier/side_by_side.mp4 -o earlier --overwrite", 1, "would alter the input"),
        ("clip.mkv --config nothing", 2, "nothing"),
        ("clip.mkv --methods mog2,vibe", 2, "grasta"),
    ],
)
def test_a_refusal_comes_before_any_work(stand_in, tmp_path, capfd, arguments, status, cause):
    write_still(tmp_path / "small.png", ground(8, 8))
    write_stills(tmp_path / "stills", moving_square(2))
    (tmp_path / "earlier").mkdir()
    write_video(tmp_path / "earlier" / "side_by_side.mp4", moving_square(2), codec="mpeg4")
    stand_in.before_frame = lambda *_: pytest.fail("a method ran")
    before = snapshot(tmp_path)
    assert main(["compare", *arguments.split()]) == status
    assert cause in capfd.readouterr().err.splitlines()[-1]
    assert snapshot(tmp_path) == before


@pytest.mark.slow
def test_a_run_and_a_comparison_leave_each_others_files_alone(stand_in, tmp_path):
    def files(*, of_comparison):
        everything = snapshot(tmp_path / "out").items()
        return {path: data for path, data in everything if (path.name in RESULTS) == of_comparison}

    assert compare("-o out") == 0
    compared = files(of_comparison=True)
    assert (
        main(["run", "clip.mkv", "-o", "out"]) == main(["run", "clip.mkv", "-o", "out", "--overwrite"]) == 0
    )
    assert files(of_comparison=True) == compared
    ran = files(of_comparison=False)
    assert compare("-o out --overwrite --max-frames 2") == 0
    assert files(of_comparison=False) == ran
    assert read_rows(tmp_path / "out")[0]["frames"] == "2"


class TestAnEarlyEndKeepsEarlierResults:
    @pytest.fixture(autouse=True)
    def earlier_results(self, stand_in, tmp_path):
        folder = tmp_path / "clip_compare"
        folder.mkdir()
        for name in RESULTS:
            (folder / name).write_text("earlier")
        before = snapshot(folder)
        yield
        assert snapshot(folder) == before

    def test_ctrl_c_in_a_method_shows_the_finished_rows(self, stand_in, capfd):
        stand_in.before_frame = lambda job, _: job.config.blocks == 8 and signal.raise_signal(signal.SIGINT)
        assert compare("--overwrite") == 130
        out = capfd.readouterr().out
        assert "25% random" in out and "Interrupted" in out and "12.5%" not in out

    def test_an_encoder_that_fails(self, monkeypatch, capfd):
        def fail(*_):
            raise av.error.ExternalError(-1, "The encoder broke")

        monkeypatch.setattr(spools.PanelSpool, "write", fail)
        assert compare("--overwrite") == 1
        assert "The encoder broke" in capfd.readouterr().err

    def test_ctrl_c_while_the_results_are_written(self, monkeypatch):
        monkeypatch.setattr(comparison, "write_csv", lambda *_: signal.raise_signal(signal.SIGINT))
        assert compare("--overwrite") == 130

    def test_a_full_disk(self, monkeypatch, capfd):
        def fail(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(spools, "_write_record", fail)
        assert compare("--overwrite") == 1
        assert capfd.readouterr().err == "Error: Cannot write clip_compare: No space left on device.\n"

    def test_an_input_that_shrinks(self, stand_in, tmp_path, capfd):
        last = write_stills(tmp_path / "clip", moving_square(4)) / "frame4.png"
        stand_in.before_frame = lambda job, _: job.config.blocks == 4 and last.unlink(missing_ok=True)
        assert main(["compare", "clip", "--overwrite"]) == 1
        assert "4 frames, then 3" in capfd.readouterr().err


@pytest.mark.slow
def test_help_and_cheap_refusals_import_nothing_slow(tmp_path):
    script = """
import sys
from bgsep.cli import main
assert main(["compare", "--help"]) == 0
assert not {"cv2", "av", "numpy", "jinja2"} & sys.modules.keys()
assert main(["compare", "missing.mp4"]) == 1
assert not {"torch", "numba", "matplotlib"} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--methods" in done.stdout
