"""What a second batch redoes, keeps and refuses. The jobs run in this process."""

import json
import tarfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from threading import Event, Thread

import pytest
from clips import ground, moving_square, read_summary, snapshot, write_still, write_stills, write_video

from bgsep.batch.outcomes import JobStatus
from bgsep.batch.resume import perform, remaining_work
from bgsep.config import load_config
from bgsep.methods.table import MethodName
from bgsep.outputs.places import Format
from bgsep.pipeline.guard import locked
from bgsep.pipeline.job import Job
from bgsep.pipeline.recorder import run_job


def do(job, stop_at=None):
    stop = Event()
    return perform(job, lambda written, _: written == stop_at and stop.set(), stop)


def is_current(job):
    return getattr(remaining_work(job), "status", None) is JobStatus.SKIPPED


def edit_record(job, **keys):
    path = job.output / "job.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))


@pytest.fixture
def job(tmp_path):
    return Job(
        input=write_video(tmp_path / "clip.mkv", moving_square(20)),
        output=tmp_path / "out",
        config=load_config("default"),
        method=MethodName.MOG2,
        outputs=("mask",),
        format=Format.PNG,
        true_background=write_still(tmp_path / "truth.png", ground()),
    )


@pytest.mark.slow
def test_a_worker_with_patience_waits_for_a_folder_that_another_holds(job):
    stopped = Event()
    stopped.set()
    with ExitStack() as other_run:
        other_run.enter_context(locked(job.output))
        assert "Another run is writing" in do(job).error
        assert perform(job, lambda *_: None, stopped, patience_s=60).status is JobStatus.INTERRUPTED
        outcomes = []
        waiting = Thread(
            target=lambda: outcomes.append(perform(job, lambda *_: None, Event(), patience_s=60))
        )
        waiting.start()
        waiting.join(0.3)
        assert not outcomes
    waiting.join()
    assert [outcome.status for outcome in outcomes] == [JobStatus.DONE]


def test_current_results_are_kept_with_their_summary(job):
    summary = do(job).summary
    assert remaining_work(job).summary == summary
    assert is_current(replace(job, overwrite=True, threads=1))
    assert is_current(replace(job, input=job.input.rename(job.input.with_name("moved.mkv"))))


# Each archive was made by a release, with these outputs and settings. Never make one again.
BATCHES = {
    "batch-1.tar.gz": (("background", "foreground"), {}),
    "batch-1-events.tar.gz": (("mask", "objects", "events", "clips"), {"min_area": 9, "camera": "fixed"}),
}


@pytest.mark.parametrize(
    "archive", sorted((Path(__file__).parents[1] / "batches").iterdir()), ids=lambda x: x.name
)
def test_a_batch_of_an_earlier_release_is_still_current(archive, tmp_path):
    outputs, settings = BATCHES[archive.name]
    with tarfile.open(archive) as stored:
        stored.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        stored.extractall(tmp_path)
    places = {"input": tmp_path / "in/clip.mkv", "output": tmp_path / "out/clip.mkv_bgsep"}
    job = Job(**places, config=load_config(**settings), outputs=outputs)
    outcome = remaining_work(job)
    assert (outcome.status, outcome.summary.frames) == (JobStatus.SKIPPED, 5)
    assert isinstance(remaining_work(replace(job, overwrite=True)), Job)  # Its version is an older one.


@pytest.mark.parametrize(("key", "other"), [("min_area", 9), ("max_frames", 9)])
def test_a_setting_that_is_newer_than_the_record_had_its_default(job, key, other):
    do(job)
    settings = json.loads((job.output / "job.json").read_text())["settings"]
    del settings[key]
    edit_record(job, settings=settings)
    assert is_current(job)
    changed = (
        replace(job, **{key: other})
        if hasattr(job, key)
        else replace(job, config=load_config(**{key: other}))
    )
    assert f"other settings ({key})" in remaining_work(changed).error


def test_a_setting_that_is_newer_than_the_summary_had_its_default(job):
    do(job)
    summary = read_summary(job.output)
    del summary["config"]["min_area"]
    (job.output / "summary.json").write_text(json.dumps(summary))
    edit_record(job, results=None)  # Only the summary can then say whose results these are.
    assert remaining_work(job) == replace(job, overwrite=True)
    assert "no batch made" in remaining_work(replace(job, config=load_config(min_area=9))).error


@pytest.mark.parametrize(
    "spoil",
    [
        lambda job: write_video(job.input, moving_square(12)),
        lambda job: write_still(job.true_background, ground() // 2),
        lambda job: (job.output / "mask/000007.png").unlink(),
        lambda job: (job.output / "frames.csv").write_text(""),
        lambda job: (job.output / "summary.json").unlink(),
        lambda job: edit_record(job, results=None),
    ],
    ids=["input", "truth", "lost frame", "cut log", "lost summary", "killed at the very end"],
)
@pytest.mark.slow
def test_what_changed_or_is_missing_is_redone(job, spoil):
    do(job)
    spoil(job)
    assert not is_current(job)
    assert do(job).status is JobStatus.DONE
    assert is_current(job)


@pytest.mark.parametrize("pattern", ["", "frame%d.png", "*.png"])
def test_a_new_still_changes_its_folder_or_pattern(job, tmp_path, pattern):
    job = replace(job, input=write_stills(tmp_path / "stills", moving_square(3)) / pattern)
    do(job)
    assert is_current(job)
    write_still(tmp_path / "stills/frame4.png", ground())
    assert do(job).summary.frames == 4


def test_an_interrupted_job_is_redone(job):
    assert do(job, stop_at=2).status is JobStatus.INTERRUPTED
    assert do(job).summary.frames == 20


def after_plain_run(job):
    run_job(replace(job, method=MethodName.KNN, overwrite=True))
    return job


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda job: replace(job, config=load_config("default", seed=3)), "other settings (seed)"),
        (lambda job: replace(job, max_frames=5), "other settings (max_frames)"),
        (lambda job: replace(job, true_background=None), "other settings (true_background)"),
        (lambda job: replace(job, input=job.true_background), "another input"),
        (after_plain_run, "no batch made"),
        (lambda job: edit_record(job, format_version=2) or job, "later bgsep"),
    ],
)
@pytest.mark.slow
def test_other_results_go_only_with_overwrite(job, change, cause):
    do(job)
    job = change(job)
    before = snapshot(job.output)
    assert cause in do(job).error
    assert snapshot(job.output) == before
    assert do(replace(job, overwrite=True)).status is JobStatus.DONE
    assert is_current(job)


def test_a_run_that_cannot_start_leaves_the_earlier_results_as_they_were(job):
    do(job)
    before = snapshot(job.output)
    job.input.write_bytes(b"not a video")
    assert do(job).status is JobStatus.FAILED
    assert snapshot(job.output) == before
    assert not is_current(job)
