"""How many workers a batch starts, and where. The machine has eight cores."""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np
import pytest
from clips import write_stills, write_video

from bgsep import machine
from bgsep.batch import shares
from bgsep.batch.shares import Gpu
from bgsep.cli.options import RunOptions
from bgsep.config import load_config
from bgsep.kernels import driver
from bgsep.methods.table import MethodName

SMALL, UHD = (48, 64, 3), (2160, 3840, 3)


@pytest.fixture
def share_out(tmp_path, monkeypatch):
    """Shares out ten clips, with a missing one and one of the given shape among them."""

    def run(shape=SMALL, gigabytes=64, gpus=(), asked=None, write=write_video, **changes):
        monkeypatch.setattr(machine, "usable_cores", lambda: 8)
        monkeypatch.setattr(machine, "memory_bytes", lambda: gigabytes * 10**9)
        monkeypatch.setattr(shares, "_gpus_for", lambda job: list(gpus))
        small = write_video(tmp_path / "small.mkv", [np.zeros(SMALL, np.uint8)])
        if not (odd := tmp_path / f"{shape[0]}.mkv").exists():
            write(odd, [np.zeros(shape, np.uint8)])
        paths = [small, tmp_path / "gone.mp4", odd, *[small] * 7]
        jobs = [replace(RunOptions().job(path, tmp_path / "out"), **changes) for path in paths]
        return [(share.threads, share.device) for share in shares.share_out(jobs, asked, Event())]

    return run


@pytest.mark.slow
def test_the_largest_frames_and_the_method_decide_how_many_fit_in_memory(share_out):
    assert share_out(gigabytes=6) == [(1, "cpu")] * 8
    assert share_out(UHD, gigabytes=6) == [(4, "cpu")] * 2
    assert share_out(UHD, gigabytes=1) == [(None, "cpu")]
    assert len(share_out(UHD, gigabytes=6, asked=5)) == 5
    assert len(share_out(UHD, gigabytes=24)) == 8
    assert len(share_out(UHD, gigabytes=24, config=load_config("paper"))) == 4
    assert len(share_out(UHD, gigabytes=24, method=MethodName.REPROCS)) == 1


def test_stills_are_measured_too(share_out):
    assert len(share_out(UHD, gigabytes=6, write=write_stills)) == 2


def test_a_gpu_takes_as_many_workers_as_the_cores_and_both_memories_allow(share_out):
    large, small = Gpu("cuda:0", 16 * 10**9), Gpu("cuda:1", 13 * 10**8)

    def devices(*gpus, **options):
        return "".join(device[-1] for _, device in share_out(gpus=gpus, device="cuda", **options))

    assert devices(large) == "00000000"
    assert devices(large, small) == "01010000"
    assert devices(large, small, gigabytes=7) == "010"
    assert devices(large, small, threads=4) == "01"
    assert devices(large, small, asked=3) == "010"
    assert devices(large._replace(serves_one_process=True), small) == "011"


def test_the_survey_leaves_out_what_a_run_would_not_take(cuda, tmp_path):
    job = replace(RunOptions().job(tmp_path / "a.mp4", tmp_path / "out"), method=MethodName.GRASTA)
    cuda.count = 2
    assert shares.survey_gpus(job) == ([Gpu(f"cuda:{i}", cuda.free_bytes) for i in (0, 1)], [])
    assert [gpu.name for gpu in shares.survey_gpus(replace(job, device="cuda:1"))[0]] == ["cuda:1"]
    cuda.capability = (7, 0)
    gpus, notices = shares.survey_gpus(replace(job, method=MethodName.BGSEP))
    assert not gpus
    assert notices[1].startswith("Not using cuda:1, because the Stand-in (sm_70) is too old")


def test_the_survey_has_a_process_of_its_own_and_its_death_leaves_the_cpu(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(driver, "why_no_gpu", lambda: None)
    monkeypatch.setattr(shares, "ProcessPoolExecutor", partial(ProcessPoolExecutor, initializer=sys.exit))
    [share] = shares.share_out([RunOptions().job(tmp_path / "a.mp4", tmp_path / "out")], None, Event())
    assert share.device == "cpu"
    assert "died" in caplog.text


def test_a_card_that_is_counted_under_an_old_driver_is_not_handed_out(cuda, tmp_path):
    cuda.has_old_driver = True
    gpus, [notice] = shares.survey_gpus(RunOptions().job(tmp_path / "a.mp4", tmp_path / "out"))
    assert not gpus
    assert "too old" in notice


def test_cores_that_a_gpu_leaves_idle_get_workers_of_their_own(share_out):
    exclusive = [Gpu("cuda:0", 16 * 10**9, serves_one_process=True)]
    assert share_out(gpus=exclusive) == [(None, "cuda:0")] + [(1, "cpu")] * 6
    assert (
        share_out(gpus=exclusive, device="cuda")
        == share_out(gpus=exclusive, gigabytes=2)
        == [(None, "cuda:0")]
    )


@pytest.mark.slow
def test_the_outputs_count_towards_a_workers_memory(share_out):
    few, many = (
        len(share_out(UHD, gigabytes=9, outputs=each)) for each in [("events",), ("overlay", "cutout")]
    )
    assert few > many
