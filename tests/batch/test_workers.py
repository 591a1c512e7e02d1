"""`bgsep batch` with real worker processes, on this machine and on a Dask cluster on loopback."""

import csv
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import distributed
import psutil
import pytest
from clips import ground, moving_square, read_log, read_summary, read_video, snapshot, write_video

from bgsep.batch import cluster
from bgsep.batch.outcomes import JobStatus, Outcome
from bgsep.cli import main
from bgsep.cli.options import RunOptions

BATCH = ["batch", "in", "-o", "out", "--method", "mog2", "--outputs", "mask"]
LONG = 600  # frames: enough to catch a job midway


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def make_clips(**lengths):
    for name, length in lengths.items():
        write_video(Path(f"in/{name}.avi"), [ground()] * length, codec="mjpeg")


def rows():
    with Path("out/batch.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def statuses():
    return [row["status"] for row in rows()]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return value


def frozen_midway(name, candidates):
    """The process that is writing this clip's results, suspended so that it cannot finish them."""
    wait_for(Path(f"out/{name}.avi_bgsep/job.json").exists)
    processes = candidates()
    for process in processes:
        process.suspend()
    log = f"{name}.avi_bgsep/frames.csv"
    writers = [each for each in processes if any(file.path.endswith(log) for file in each.open_files())]
    for process in set(processes) - set(writers):
        process.resume()
    (writer,) = writers
    return writer


@contextmanager
def started(*arguments, **options):
    """Python with these arguments, in a process group that ends with the block."""
    process = psutil.Popen([sys.executable, *arguments], start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_bad_file_costs_only_itself_and_a_second_batch_skips_the_rest(capsys):
    write_video(Path("=1+1.mkv"), moving_square(5))
    Path("in/bad.mp4").write_text("not a video")
    command = [*BATCH, "=1+1.mkv", "--jobs", "2"]
    assert main(command) == 1
    assert "Failed: in/bad.mp4: " in capsys.readouterr().err
    bad, good = rows()
    assert (bad["status"], bool(bad["error"])) == ("failed", True)
    assert (good["input"], good["status"], good["frames"]) == ("'=1+1.mkv", "done", "5")

    Path("in/bad.mp4").unlink()
    before = snapshot(Path(good["output"]))
    assert main(command) == 0
    assert rows() == [good | {"status": "skipped"}]
    assert main([*command, "--max-frames", "2"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert snapshot(Path(good["output"])) == before


@pytest.mark.slow
def test_a_dying_worker_costs_only_its_file():
    make_clips(a=LONG, b=3)
    with started("-m", "bgsep", *BATCH, "--jobs", "1") as batch:
        frozen_midway("a", batch.children).kill()
        assert batch.wait() == 1
    assert statuses() == ["failed", "done"]
    assert "worker died" in rows()[0]["error"]


@pytest.mark.slow
def test_a_batch_goes_on_after_ctrl_c_and_after_a_kill():
    make_clips(a=3, b=LONG, c=3)
    command = "-m", "bgsep", *BATCH, "--jobs", "1"
    with started(*command) as batch:
        writer, children = frozen_midway("b", batch.children), batch.children()
        batch.kill()
        batch.wait()
        writer.resume()
        wait_for(lambda: all(map(has_ended, children)))

    make_clips(c=LONG)
    with started(*command, stderr=subprocess.PIPE) as batch:
        wait_for(Path("out/c.avi_bgsep/job.json").exists)
        os.killpg(batch.pid, signal.SIGINT)
        assert b"Traceback" not in batch.communicate()[1]
        assert batch.returncode == (130 if "interrupted" in statuses() else 0)
    assert statuses()[0] == "skipped"

    assert main(BATCH) == 0
    assert statuses()[:2] == ["skipped", "skipped"]
    assert [len(read_log(Path(row["output"]))) for row in rows()] == [3, LONG, LONG]


@pytest.mark.parametrize(
    ("extra", "status", "cause"),
    [
        ("--save-model m --method bgsep", 2, "--save-model"),
        ("0", 2, "not camera 0"),
        ("-", 2, "not standard input"),
        ("--true-background gone.png", 1, "gone.png does not exist"),
        (f"--true-background {'x' * 300}.png", 1, "too long"),
        ("--scheduler tcp://127.0.0.1:1", 1, "pip install '.[dask]'"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(extra, status, cause, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    make_clips(a=1)
    assert main([*BATCH, *extra.split()]) == status
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_table_of_the_users_is_spared(capsys):
    make_clips(a=1)
    Path("out").mkdir()
    Path("out/batch.csv").write_text("mine")
    assert main(BATCH) == 1
    assert Path("out/batch.csv").read_text() == "mine"


def test_an_unreachable_scheduler_is_an_error(capsys, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    make_clips(a=1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main([*BATCH, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}"]) == 1
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err


def loopback_scheduler(allowed_failures=3, **options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
            "allowed_failures": allowed_failures,
        },
        **options,
    )


@contextmanager
def dask_cluster(*workers_flags, **scheduler_options):
    """A scheduler in this process, a `dask worker` for each string of flags, and a batch that uses them."""
    with ExitStack() as stack:
        caller = stack.enter_context(ThreadPoolExecutor(1))
        local = stack.enter_context(loopback_scheduler(n_workers=0, **scheduler_options))
        address = local.scheduler_address
        shared = "--host 127.0.0.1 --memory-limit 4GB --no-dashboard --dashboard-address 127.0.0.1:0"
        command = "-m", "distributed.cli.dask_worker", address, *shared.split()
        workers = [
            stack.enter_context(started(*command, *flags.split(), cwd="in")) for flags in workers_flags
        ]
        wait_for(lambda: len(local.scheduler.workers) == len(workers))
        yield local, workers, caller.submit(main, [*BATCH, "--scheduler", address])


def assert_whole(*lengths):
    assert statuses() == ["done"] * len(lengths)
    for row, length in zip(rows(), lengths, strict=True):
        folder = Path(row["output"])
        assert read_summary(folder)["status"] == "complete"
        assert len(read_log(folder)) == len(read_video(folder / "mask.mp4")[0]) == length
        names = {"background.png", "frames.csv", "job.json", "mask.mp4", "summary.json"}
        assert {path.name for path in folder.iterdir()} == names


@pytest.mark.slow
def test_every_result_arrives_whole_though_a_dask_worker_is_killed():
    make_clips(a=LONG, b=20, c=20, d=20)
    with dask_cluster(*["--nthreads 1 --no-nanny"] * 2) as (_, workers, batch):
        frozen_midway("a", lambda: workers).kill()
        assert batch.result(timeout=120) == 0
    assert_whole(LONG, 20, 20, 20)


@pytest.fixture
def endless():
    """Workers' flags, with which a job lasts until it is stopped, for as long as the file `hold` exists."""
    Path("hold").touch()
    Path("slow.py").write_text(
        "import os, time\n"
        "from bgsep.pipeline.recorder import Recorder\n"
        "def slowly(*arguments, write=Recorder.write):\n"
        "    write(*arguments)\n"
        "    time.sleep(0.1 * os.path.exists('../hold'))\n"
        "Recorder.write = slowly\n"
    )
    return f"--nthreads 1 --preload {Path('slow.py').absolute()}"


def worker_with_the_job(local):
    wait_for(Path("out/a.avi_bgsep/job.json").exists)
    (worker,) = (worker for worker in local.scheduler.workers.values() if worker.processing)
    return worker


@pytest.mark.slow
def test_a_job_outlasts_dask_workers_that_are_retired_or_get_sigterm(endless):
    make_clips(a=LONG)
    record = Path("out/a.avi_bgsep/job.json")
    flags = [f"{endless} --name {index}" for index in range(3)]
    # With no failures allowed, Dask gives up on the job of the first worker that it takes for dead.
    with dask_cluster(*flags, allowed_failures=0) as (local, workers, batch):
        for leave in (
            lambda worker: local.sync(local.scheduler.retire_workers, [worker.address], close_workers=True),
            lambda worker: workers[int(worker.name)].terminate(),
        ):
            worker, begun = worker_with_the_job(local), record.stat().st_mtime_ns
            leave(worker)
            wait_for(lambda begun=begun: batch.done() or record.stat().st_mtime_ns != begun)
            assert not batch.done(), rows()
        Path("hold").unlink()
        assert batch.result(timeout=120) == 0
    assert_whole(LONG)


@pytest.mark.slow
def test_a_dask_worker_with_threads_to_spare_gets_no_second_job(monkeypatch):
    """From 20 workers up, Dask deals jobs in turn to all that have a free thread."""
    jobs = [RunOptions().job(Path(f"{index}.avi"), Path(f"{index}")) for index in range(45)]
    workers, last_has_begun = {}, Event()

    def perform(job, *_):
        workers[job.output.name] = distributed.get_worker().address
        if job.output.name == "44":
            last_has_begun.set()
        if job.output.name == "0":
            last_has_begun.wait(60)
        return Outcome(job, JobStatus.DONE)

    monkeypatch.setattr(cluster, "perform", perform)
    monkeypatch.setattr(cluster, "_one_job_a_process", nullcontext())  # These workers share a process.
    with loopback_scheduler(n_workers=20, threads_per_worker=4, processes=False) as local:
        assert len(list(cluster.run_on_cluster(jobs, local.scheduler_address, None, Event()))) == 45
    assert workers.pop("0") not in workers.values()


@pytest.mark.parametrize(("device", "expected"), [("cuda:0", {"gpu"}), ("cpu", {"gpu", "plain"})])
@pytest.mark.slow
def test_jobs_keep_to_dasks_gpus_only_if_auto_would_take_one(monkeypatch, device, expected):
    jobs, names = [RunOptions().job(Path(f"{index}.avi"), Path(f"{index}")) for index in range(4)], set()

    def perform(job, *_):
        names.add(distributed.get_worker().name)
        wait_for(lambda: names >= expected)
        return Outcome(job, JobStatus.DONE)

    monkeypatch.setattr(cluster, "perform", perform)
    monkeypatch.setattr(cluster, "choice_for", lambda *_: SimpleNamespace(device=device))
    monkeypatch.setattr(cluster, "_one_job_a_process", nullcontext())
    with loopback_scheduler(n_workers=0, threads_per_worker=1, processes=False) as local:
        plain = local.new_spec
        local.worker_spec.update(
            plain=plain, gpu=plain | {"options": plain["options"] | {"resources": {"GPU": 1}}}
        )
        local.scale(2)
        local.wait_for_workers(2)
        assert len(list(cluster.run_on_cluster(jobs, local.scheduler_address, None, Event()))) == 4
    assert names == expected


@pytest.mark.slow
def test_a_lost_scheduler_leaves_a_job_unfinished_but_not_failed(endless, capsys):
    make_clips(a=LONG)
    with dask_cluster(f"{endless} --no-nanny") as (local, (worker,), batch):
        worker_with_the_job(local)
        local.close()
        assert batch.result(timeout=120) == 1
        worker.wait(timeout=120)
    assert "Lost the Dask scheduler" in capsys.readouterr().err
    summary = read_summary(Path("out/a.avi_bgsep"))
    assert (summary["status"], summary["error"]) == ("interrupted", None)
