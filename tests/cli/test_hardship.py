"""A closed terminal, too little memory, and names of files that hold control characters."""

import os
import signal
from pathlib import Path

import cv2
import pytest
from clips import moving_square, read_summary, write_video

from bgsep import machine
from bgsep.cli import main
from bgsep.cli.options import RunOptions
from bgsep.pipeline import run
from bgsep.pipeline.recorder import run_job
from bgsep.video.live.inputs import Pipe

COMMAND = ["run", "clip.mkv", "-o", "out"]


@pytest.fixture(autouse=True)
def clip(in_empty_folder):
    write_video(Path("clip.mkv"), moving_square(8))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGHUP")
@pytest.mark.parametrize(("handler", "status", "frames"), [(signal.SIG_DFL, 129, 3), (signal.SIG_IGN, 0, 8)])
def test_a_hang_up_finishes_the_files_unless_nohup_ignores_it(method, handler, status, frames):
    method.before_frame = lambda number: number == 3 and signal.raise_signal(signal.SIGHUP)
    usual = signal.signal(signal.SIGHUP, handler)
    try:
        assert main(COMMAND) == status
    finally:
        signal.signal(signal.SIGHUP, usual)
    assert read_summary(Path("out"))["frames"] == frames


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        cv2.error("(-4:Insufficient memory) Failed to allocate"),
        RuntimeError("can't start new thread"),
    ],
)
def test_a_failed_allocation_is_one_sentence_and_what_was_done_is_kept(method, capfd, error):
    def fail(number):
        if number == 4:
            raise error

    method.before_frame = fail
    assert main(COMMAND) == 1
    [line] = capfd.readouterr().err.splitlines()
    assert ("--outputs" in line, read_summary(Path("out"))["frames"]) == (True, 3)


def test_a_run_whose_outputs_cannot_fit_is_refused_before_it_starts(method, monkeypatch, capfd):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 10**8)
    assert main([*COMMAND, "--outputs", "events,cutout"]) == 1
    assert ("leave out the output cutout" in capfd.readouterr().err, Path("out").exists()) == (True, False)


def test_the_processs_own_limit_of_memory_counts(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("resource"), "getrlimit", lambda kind: (12345, -1))
    assert machine.memory_bytes() == 12345


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such names")
@pytest.mark.parametrize("words", ["run {}", "run clip.mkv -o {}.out", "doctor {}", "draw {}"])
def test_no_control_character_of_a_name_reaches_the_terminal(method, capfd, words):
    Path(name := "a\x1b[2J\r\x9b\u202e.mp4").write_text("junk")
    main([word.format(name) for word in words.split()])
    said = "".join(capfd.readouterr())
    assert ("a\\x1b[2J" in said, set(said) & set("\x1b\r\x9b\u202e")) == (True, set())


@pytest.mark.slow
def test_a_live_run_saves_its_model_as_it_goes(monkeypatch):
    seen = []
    monkeypatch.setattr(run, "SAVING_S", 0)
    with Path("clip.mkv").open("rb") as file:
        job = RunOptions(outputs="none", save_model=Path("model")).job(
            Pipe(os.dup(file.fileno())), Path("out")
        )
        run_job(job, progress=lambda *_: seen.append(Path("model").exists()))
    assert (seen[0], seen[-1]) == (False, True)
