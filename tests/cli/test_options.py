"""The command line's own work, with a stand-in for the separator."""

import io
import logging
import os
import signal
import subprocess
import sys
from dataclasses import dataclass, fields
from pathlib import Path

import pytest
from clips import moving_square, read_log, read_summary, read_video, snapshot, write_video

import bgsep
from bgsep.cli import exits, main
from bgsep.cli.options import RunOptions
from bgsep.config import PRESETS
from bgsep.machine import limit_spinning
from bgsep.methods.table import MethodName
from bgsep.pipeline import methods
from bgsep.pipeline.job import Job

pytestmark = pytest.mark.usefixtures("method")


@pytest.fixture(autouse=True)
def clip_in_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", moving_square(20))


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"bgsep {bgsep.__version__}\n"


@pytest.mark.slow
def test_help_and_cheap_refusals_import_nothing_slow(monkeypatch):
    monkeypatch.delenv("GOMP_SPINCOUNT", raising=False)
    script = """
import os, sys
from bgsep.cli import main
assert main(["--help"]) == main(["run", "--help"]) == 0
assert not {"torch", "numba", "cv2", "av", "numpy", "rich", "tqdm"} & sys.modules.keys()
assert "GOMP_SPINCOUNT" not in os.environ
assert main(["run", "missing.mp4"]) == main(["run", "clip.mkv", "-o", "clip.mkv"]) == 1
assert not {"torch", "numba"} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--true-background" in done.stdout


@pytest.mark.slow
def test_python_m_passes_the_exit_status_on():
    assert subprocess.run([sys.executable, "-m", "bgsep", "run"], capture_output=True).returncode == 2


def test_a_run_says_the_device_and_where_the_results_are(tmp_path, capfd):
    assert main(["run", "clip.mkv"]) == 0
    out, err = capfd.readouterr()
    device = read_summary(tmp_path / "clip_bgsep")["device"]
    assert all(part in out for part in ("20 frames", device, "clip_bgsep"))
    assert err == ""
    assert read_summary(tmp_path / "clip_bgsep")["outputs"] == ["background", "foreground"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid some of these names")
@pytest.mark.parametrize(
    "name", ["[bold]x[/bold] :smile: 100%d " + "long " * 30 + "é", os.fsdecode(b"caf\xe9")]
)
def test_an_awkward_folder_is_written_and_shown_as_it_is(tmp_path, capsys, name):
    assert main(["run", "clip.mkv", "-o", name]) == 0
    assert name.encode(errors="backslashreplace").decode() in capsys.readouterr().out
    assert len(read_video(tmp_path / name / "background.mp4")[0]) == 20


@pytest.mark.parametrize(("text", "layers"), [("none", []), ("mask, overlay,mask", ["mask", "overlay"])])
def test_outputs(tmp_path, text, layers):
    assert (
        main(["run", "clip.mkv", "-o", "out", "--outputs", text, "--format", "png", "--max-frames", "2"]) == 0
    )
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/000002.png")) == layers


def test_flags_win_over_the_config_and_absent_flags_do_not(tmp_path):
    (tmp_path / "my.toml").write_text('causal = true\norder = "random"\nseed = 7\nsampling = 0.5\n')
    assert (
        main(["run", "clip.mkv", "-o", "out", "--config", "my.toml", "--seed", "0", "--sampling", "12.5%"])
        == 0
    )
    config = read_summary(tmp_path / "out")["config"]
    expected = {"causal": True, "order": "random", "seed": 0, "sampling": 0.125, "solver": "svrg"}
    assert {key: config[key] for key in expected} == expected


@pytest.mark.parametrize(
    "flags",
    [
        "--sampling 0",
        "--sampling half",
        "--solver sgd",
        "--order backwards",
        "--seed -1",
        "--outputs none,mask",
        "--format gif",
        "--config missing.toml",
        "--fps 0",
        "--fps nan",
        "--max-frames 0",
        "--device gpu",
        "--kernels fast",
    ],
)
@pytest.mark.slow
def test_a_bad_value_is_wrong_usage(tmp_path, capfd, flags):
    before = snapshot(tmp_path)
    flag, value = flags.split()
    assert main(["run", "clip.mkv", flag, value]) == 2
    message = capfd.readouterr().err.splitlines()[-1]
    assert message.startswith("Error: ")
    assert flag.removeprefix("--") in message
    assert value in message
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("content", [None, b"<html>404</html>"])
def test_a_bad_input_gets_one_line_with_its_name(tmp_path, capfd, content):
    name = "[red] a very long name " * 8 + ".mp4"
    if content:
        (tmp_path / name).write_bytes(content)
    before = snapshot(tmp_path)
    assert main(["run", name]) == 1
    [line] = capfd.readouterr().err.splitlines()
    assert name in line
    assert snapshot(tmp_path) == before


def test_earlier_results_are_replaced_only_when_asked(tmp_path, capfd):
    main(["run", "clip.mkv"])
    before = snapshot(tmp_path)
    assert main(["run", "clip.mkv"]) == 1
    assert "--overwrite" in capfd.readouterr().err
    assert snapshot(tmp_path) == before
    assert main(["run", "clip.mkv", "--overwrite", "--max-frames", "3"]) == 0
    assert len(read_log(tmp_path / "clip_bgsep")) == 3


def test_notices_and_warnings_are_shown_but_only_warnings_are_kept(tmp_path, capfd, method):
    method.before_frame = lambda number: number == 1 and logging.getLogger("bgsep").warning("Compiling.")
    assert main(["run", "clip.mkv", "--solver", "ipogd", "--sampling", "1/4"]) == 0
    [warning] = read_summary(tmp_path / "clip_bgsep")["warnings"]
    assert capfd.readouterr().err.splitlines() == ["Compiling.", f"Warning: {warning}"]


def test_every_flag_has_somewhere_to_go():
    settings = {key for preset in PRESETS.values() for key in preset.model_fields}
    flags, job_fields = ({field.name for field in fields(kind)} for kind in (RunOptions, Job))
    assert flags - settings - job_fields == {"start", "end", "fps", "zone", "line"}
    assert not settings & job_fields
    assert {getattr(RunOptions, flag) for flag in flags & settings} == {None}


def test_a_flag_for_a_setting_needs_only_its_declaration():
    @dataclass(frozen=True)
    class WithRank(RunOptions):
        rank: int | None = None

    job = WithRank(rank=2, method=MethodName.MOG2).job(Path("clip.mkv"), Path("out"))
    assert job.config.rank == job.settings()["rank"] == 2
    assert methods.ignored_settings(job, 10) == ["--rank was ignored: it is for the method bgsep, not mog2."]


def test_a_baseline_warns_of_just_the_flags_that_it_ignores(tmp_path):
    flags = "--method knn --freeze --kernels torch --order random --seed 3 --causal --sensitivity 1"
    assert main(["run", "clip.mkv", "--outputs", "none", *flags.split()]) == 0
    warnings = read_summary(tmp_path / "clip_bgsep")["warnings"]
    assert [warning.split()[0] for warning in warnings] == ["--order", "--kernels", "--freeze"]


@pytest.mark.parametrize(
    ("given", "preset", "spins"),
    [
        ({}, "default", "0"),
        ({}, "paper", "10000"),
        ({"GOMP_SPINCOUNT": "5"}, "paper", "5"),
        ({"OMP_WAIT_POLICY": "active"}, "paper", None),
    ],
)
@pytest.mark.slow
def test_a_run_chooses_how_long_threads_spin_unless_the_user_has(monkeypatch, given, preset, spins):
    monkeypatch.setattr(os, "environ", dict(given))
    assert main(["run", "clip.mkv", "--outputs", "none", "--config", preset]) == 0
    limit_spinning()  # The library does this later, as it imports torch.
    assert os.environ.get("GOMP_SPINCOUNT") == spins


def test_a_flag_of_another_preset_is_named_as_a_flag(capfd):
    assert main(["run", "clip.mkv", "--config", "paper", "--sensitivity", "3"]) == 2
    assert "--sensitivity is for the default preset, not paper" in capfd.readouterr().err


@pytest.mark.parametrize(("command", "offered"), [("run", True), ("batch", False), ("evaluate", False)])
def test_only_run_offers_to_save_a_model(capsys, command, offered):
    assert main([command, "--help"]) == 0
    assert ("--save-model" in capsys.readouterr().out) == offered


def test_ctrl_c_before_a_command_starts_is_no_traceback(monkeypatch):
    monkeypatch.setattr("bgsep.cli.app.masked", lambda _: signal.raise_signal(signal.SIGINT))
    assert main(["run", "clip.mkv"]) == 130


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    main(["run", "clip.mkv"])
    assert "0/20" in terminal.getvalue()


@pytest.mark.parametrize(("patience_s", "frames"), [(1e9, 6), (0, 5)], ids=["double press", "insistent"])
def test_ctrl_c_leaves_whole_results(tmp_path, monkeypatch, method, patience_s, frames):
    def press_twice(number):
        if number == 6:
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(exits, "PATIENCE_S", patience_s)
    method.before_frame, handler, out = press_twice, signal.getsignal(signal.SIGINT), tmp_path / "clip_bgsep"
    assert main(["run", "clip.mkv"]) == 130
    assert read_summary(out)["status"] == "interrupted"
    assert len(read_log(out)) == len(read_video(out / "foreground.mp4")[0]) == frames
    assert signal.getsignal(signal.SIGINT) is handler
