"""`bgsep doctor`, on small frames, with the stand-in for a GPU."""

import re

import pytest
from stand_in import SoundKernels

import bgsep.doctor as trials
from bgsep.cli import main
from bgsep.kernels import driver


@pytest.fixture
def doctor(cuda, monkeypatch, capsys):
    monkeypatch.setattr(trials, "CHECKED_SHAPE", (48, 90))
    monkeypatch.setattr(trials, "CHECKED_FRAMES", 6)
    monkeypatch.setattr(trials, "TIMED_SHAPES", dict.fromkeys(trials.TIMED_SHAPES, (24, 32)))
    monkeypatch.setattr(trials, "TIMED_SECONDS", 0)
    monkeypatch.setattr(driver, "has_triton", lambda: True)
    trials._layers_on_cpu.cache_clear()
    yield lambda *flags: (main(["doctor", *flags]), capsys.readouterr().out)
    trials._layers_on_cpu.cache_clear()


@pytest.mark.slow
def test_every_back_end_of_a_sound_gpu_is_checked_and_timed(doctor, monkeypatch):
    monkeypatch.setattr(driver, "newest_cuda", lambda: "13.0")
    status, text = doctor()
    assert status == 0, text
    assert "Stand-in (sm_86), 16.0 of 16.0 GB free" in text
    assert re.findall(r"^  (NV...)", text, re.MULTILINE) == ["NVENC", "NVDEC"]
    assert "default   cuda:0 with the triton kernels" in text
    tried = re.findall(r"^  (\S+ with \w+)$", text, re.MULTILINE)
    assert tried == ["cpu with numba", "cuda:0 with triton", "cuda:0 with torch"]
    assert text.count("where MOG2 takes") == 6
    assert text.endswith("Every check passed.\n")


@pytest.mark.slow
def test_a_wrong_kernel_is_named_and_the_rest_is_still_tried(doctor, monkeypatch):
    monkeypatch.setattr(SoundKernels, "render", lambda self, out, **_: out.fill_(1))
    status, text = doctor("--kernels", "triton")
    assert status == 1
    assert re.search(r"default FAILED.*kernel render differs.*\n +paper +passed", text), text
    assert text.endswith("1 of the checks failed.\n")


@pytest.mark.slow
def test_a_whole_run_that_differs_from_numbas_fails(doctor, monkeypatch):
    assert trials.check("default", "cuda", "torch").is_right
    monkeypatch.setattr(
        "bgsep.kernels.reference.TorchKernels.relight", lambda self, background, **_: background.add_(40)
    )
    assert not trials.check("default", "cuda", "torch").is_right


def test_an_old_driver_is_named_and_no_gpu_is_vouched_for(doctor, cuda):
    cuda.has_old_driver = True
    status, text = doctor("--kernels", "numba")
    assert status == 0
    assert re.search("GPU +none: .*driver on your system is too old", text)
    assert text.endswith("Every check passed. No GPU was tried.\n")
    assert doctor("--device", "cuda")[0] == 1
