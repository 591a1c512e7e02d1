import pickle
from dataclasses import replace
from pathlib import Path
from threading import Event
from unittest.mock import patch

import numpy as np
import pytest
from clips import (
    HEIGHT,
    SQUARE_SIDE,
    WIDTH,
    BrightIsForeground,
    ground,
    moving_square,
    read_log,
    read_still,
    read_stills,
    read_summary,
    read_video,
    snapshot,
    square_mask,
    write_still,
    write_stills,
    write_video,
)

from bgsep.config import load_config
from bgsep.errors import InputError, OutputError
from bgsep.outputs.places import Format
from bgsep.pipeline.job import Job, default_output
from bgsep.pipeline.recorder import run_job
from bgsep.video.writing.sinks import PngSink

FRAMES = moving_square(12)


@pytest.fixture
def job(tmp_path):
    return Job(
        input=write_video(tmp_path / "clip.mkv", FRAMES), output=tmp_path / "out", config=load_config()
    )


def run(job, *, before_frame=lambda number: None, stop=None, progress=lambda *_: None, **changes):
    method = BrightIsForeground(before_frame=before_frame)
    with patch("bgsep.pipeline.methods.make_method", return_value=method):
        return run_job(replace(job, **changes), stop=stop, progress=progress)


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


def fail_at(wanted, error):
    def before_frame(number):
        if number == wanted:
            raise error

    return before_frame


ALWAYS = {"summary.json", "frames.csv", "background.png"}


def test_a_run_writes_two_videos_and_its_records(job):
    run(job)
    assert names(job.output) == ALWAYS | {"background.mp4", "foreground.mp4"}
    for name in ("background.mp4", "foreground.mp4"):
        assert read_video(job.output / name)[1] == pytest.approx(np.arange(12) / 10)
    np.testing.assert_array_equal(read_still(job.output / "background.png"), ground())


def test_the_log_has_a_row_for_each_frame(job):
    run(job, outputs=())
    rows = read_log(job.output)
    assert ",".join(rows[0]) == (
        "frame,time_s,decode_ms,separate_ms,encode_ms,foreground_fraction,reconstruction_psnr,background_psnr"
        ",aligned,camera_x,camera_y,camera_roll,camera_zoom"
    )
    assert [(int(row["frame"]), float(row["time_s"])) for row in rows] == [(i + 1, i / 10) for i in range(12)]
    assert float(rows[3]["foreground_fraction"]) == pytest.approx(SQUARE_SIDE**2 / (WIDTH * HEIGHT))
    assert (float(rows[3]["reconstruction_psnr"]), rows[3]["background_psnr"]) == (100, "")
    assert names(job.output) == ALWAYS


def test_the_summary_describes_the_run(job):
    config = load_config(sampling="25%")
    run(job, config=config, max_frames=5)
    expected = {
        "format_version": 1,
        "status": "complete",
        "frames": 5,
        "input_fps": 10,
        "device": "cpu",
        "warnings": [],
        "mean_reconstruction_psnr": 100,
        "mean_background_psnr": None,
        "config": config.model_dump() | {"solver": "svrg"},
    }
    summary = read_summary(job.output)
    assert {key: summary[key] for key in expected} == expected
    assert {"bgsep", "cv2", "av", "python"} <= summary["versions"].keys()


def test_the_manual_explains_every_key_and_column(job):
    run(job, outputs=())
    manual = (Path(__file__).parents[2] / "docs/outputs.md").read_text(encoding="utf-8")
    assert [
        key for key in (*read_summary(job.output), *read_log(job.output)[0]) if f"`{key}`" not in manual
    ] == []


def test_each_layer_shows_what_it_should(job):
    layers = ("background", "foreground", "mask", "overlay")
    run(job, outputs=layers, format=Format.PNG)
    background, foreground, mask, overlay = (read_stills(job.output / layer)[5] for layer in layers)
    inside = square_mask(5) > 0
    np.testing.assert_array_equal(background, ground())
    np.testing.assert_array_equal(mask, square_mask(5))
    np.testing.assert_array_equal(foreground, FRAMES[5] * inside[..., None])
    np.testing.assert_array_equal((overlay != FRAMES[5]).any(axis=2), inside)


def test_progress_counts_to_the_limit(job):
    reports = []
    run(job, max_frames=3, progress=lambda *report: reports.append(report))
    assert reports == [(0, 3), (1, 3), (2, 3), (3, 3)]


def test_a_job_and_its_summary_cross_processes(job):
    summary = run(job, outputs=())
    assert pickle.loads(pickle.dumps((job, summary))) == (job, summary)


def test_ignored_settings_and_damage_become_warnings(job, tmp_path):
    [sampling, fps] = run(job, config=load_config(solver="ipogd", sampling=0.25), fallback_fps=30).warnings
    assert "full gradient" in sampling
    assert "--fps 30 was ignored" in fps

    stills = write_stills(tmp_path / "stills", FRAMES)
    (stills / "frame3.png").write_text("damaged")
    run(job, input=stills, fallback_fps=30, overwrite=True)
    [damage] = read_summary(job.output)["warnings"]
    assert "frame3.png" in damage


@pytest.mark.parametrize(
    ("path", "expected"), [("a/b.c.mp4", "b.c"), ("take.1", "take.1"), ("take.1/x/..", "take.1")]
)
def test_the_default_folder_is_named_after_the_input(tmp_path, path, expected):
    (tmp_path / "take.1/x").mkdir(parents=True)
    assert default_output(tmp_path / path) == Path(f"{expected}_bgsep")


class TestTrueBackground:
    def test_an_image_serves_every_frame(self, job, tmp_path):
        summary = run(job, true_background=write_still(tmp_path / "truth.png", ground() + 5))
        assert summary.mean_background_psnr == pytest.approx(20 * np.log10(255 / 5), abs=0.01)
        assert all(row["background_psnr"] for row in read_log(job.output))

    def test_a_video_is_read_in_step_until_it_ends(self, job, tmp_path):
        summary = run(job, true_background=write_video(tmp_path / "truth.mkv", [ground(), ground() + 5]))
        assert [row["background_psnr"] for row in read_log(job.output)[:3]] == ["100.000", "34.151", ""]
        assert summary.mean_background_psnr == pytest.approx(67.08, abs=0.01)
        assert "ends at frame 2" in summary.warnings[0]

    def test_another_size_is_refused_before_anything_is_written(self, job, tmp_path):
        with pytest.raises(InputError, match="is 40x30, but the input is 96x64"):
            run(job, true_background=write_still(tmp_path / "truth.png", ground(40, 30)))
        assert not job.output.exists()


class TestEndingEarly:
    def assert_ended(self, job, status, frames):
        summary = read_summary(job.output)
        assert (summary["status"], summary["frames"], len(read_log(job.output))) == (status, frames, frames)
        assert [len(read_video(job.output / f"{layer}.mp4")[0]) for layer in job.outputs] == [frames, frames]

    def test_stop(self, job):
        stop = Event()
        run(job, stop=stop, before_frame=lambda number: number == 5 and stop.set())
        self.assert_ended(job, "interrupted", 5)

    @pytest.mark.parametrize(
        ("error", "status"), [(KeyboardInterrupt, "interrupted"), (MemoryError, "failed")]
    )
    def test_an_exception(self, job, error, status):
        with pytest.raises(error):
            run(job, before_frame=fail_at(6, error))
        self.assert_ended(job, status, 5)

    def test_a_failed_write_is_named_in_the_summary(self, job, monkeypatch):
        def refuse(*_):
            raise OutputError("The disk is full.")

        monkeypatch.setattr(PngSink, "write", refuse)
        with pytest.raises(OutputError, match="full"):
            run(job, format=Format.PNG)
        assert read_summary(job.output)["error"] == "The disk is full."

    def test_before_the_first_frame_earlier_results_stay_whole(self, job, tmp_path):
        run(job)
        before, stop = snapshot(tmp_path), Event()
        stop.set()
        assert run(job, overwrite=True, stop=stop).status == "interrupted"
        with pytest.raises(MemoryError):
            run(job, overwrite=True, before_frame=fail_at(1, MemoryError))
        with pytest.raises(InputError):
            run(job, overwrite=True, input=tmp_path / "missing.mp4")
        assert snapshot(tmp_path) == before


class TestOutputFolder:
    def assert_refused(self, job, cause, **changes):
        before = snapshot(job.input.parent)
        with pytest.raises(OutputError, match=cause):
            run(job, **changes)
        assert snapshot(job.input.parent) == before

    def test_earlier_results_need_overwrite(self, job):
        run(job)
        self.assert_refused(job, "--overwrite", outputs=("mask",))

    def test_overwrite_clears_stale_layers_and_frames(self, job):
        run(job)
        run(job, overwrite=True, outputs=("mask", "overlay"), format=Format.PNG)
        run(job, overwrite=True, outputs=("mask",), format=Format.PNG, max_frames=1)
        assert names(job.output) == ALWAYS | {"mask", "mask/000001.png"}

    def test_overwrite_clears_what_a_killed_run_left(self, job):
        with patch("bgsep.pipeline.recorder.Recorder.conclude"):
            run(job)
        (job.output / ".background.mp4.123.part").write_text("half a copy")
        (job.output / "mask.mp4").write_text("mine")
        run(job, overwrite=True, outputs=())
        assert names(job.output) == ALWAYS | {"mask.mp4"}

    def test_the_users_files_are_no_obstacle_and_are_kept(self, job):
        theirs = {"notes.txt", "overlay.mp4", "mask/legend.png"}
        (job.output / "mask").mkdir(parents=True)
        for name in theirs:
            (job.output / name).write_text("mine")
        run(job, outputs=("mask",), format=Format.PNG)
        run(job, overwrite=True, outputs=())
        assert names(job.output) == ALWAYS | theirs | {"mask"}

    def test_a_users_picture_that_may_be_replaced_is_guarded(self, job):
        stills = write_stills(job.input.parent / "stills", FRAMES[:1])
        (job.output / "mask").mkdir(parents=True)
        plate = next(stills.iterdir()).replace(job.output / "mask/000002.png")
        asked = {"outputs": ("mask",), "format": Format.PNG}
        self.assert_refused(job, "--overwrite", **asked)
        self.assert_refused(job, "would alter the input", overwrite=True, true_background=plate, **asked)

    def test_an_input_is_never_replaced(self, job, tmp_path):
        run(job)
        (tmp_path / "link.mp4").symlink_to(job.output / "foreground.mp4")
        for changes in (
            {"input": job.output / "background.mp4"},
            {"input": tmp_path / "link.mp4", "outputs": ()},
            {"true_background": job.output / "background.png"},
        ):
            self.assert_refused(job, "would alter the input", overwrite=True, **changes)

    def test_a_folder_of_stills_is_never_written_into(self, job):
        job.output.mkdir()
        stills = write_stills(job.output / "background", FRAMES)
        self.assert_refused(job, "would alter the input", input=stills, output=stills)
        self.assert_refused(job, "would alter the input", input=stills, format=Format.PNG)

    def test_a_video_may_sit_beside_its_results(self, job):
        assert run(job, output=job.input.parent).frames == 12

    def test_things_in_the_way(self, job):
        self.assert_refused(job, "is not a folder", output=job.input / "out")
        (job.output / "foreground.mp4").mkdir(parents=True)
        self.assert_refused(job, "in the way", overwrite=True)
        (job.output / "background").write_text("mine")
        self.assert_refused(job, "in the way", format=Format.PNG)
