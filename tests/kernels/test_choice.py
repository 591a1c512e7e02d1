"""The choice of a device and of kernels, on machines that the stand-in plays."""

import ctypes
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
import torch
from stand_in import SoundKernels, forget_verdicts, use_as_fused

import bgsep
from bgsep.kernels import check, driver
from bgsep.kernels.device import choose_backend
from bgsep.kernels.reference import DEFINITIONS, TorchKernels
from bgsep.methods.rehearsal import WORK

NO_CODE = "no kernel image is available for execution on the device"


class NoTriton(TorchKernels):
    """Loads the real back end, as a machine without Triton would."""

    def __init__(self, device):
        with pytest.MonkeyPatch.context() as patch:
            for name in [name for name in sys.modules if name.startswith("bgsep.kernels.gpu.")]:
                patch.delitem(sys.modules, name)
            patch.delitem(sys.modules, "bgsep.kernels.gpu", raising=False)
            patch.setitem(sys.modules, "triton", None)
            import_module("bgsep.kernels.gpu")


class NoCompiler(TorchKernels):
    def __init__(self, device):
        raise RuntimeError("Failed to find C compiler. Please specify via CC environment variable.")


class NoHeaders(TorchKernels):
    def __init__(self, device):
        raise subprocess.CalledProcessError(1, ["gcc", "main.c"])


def spoilt(name, spoil):
    def kernel(self, **arguments):
        result = DEFINITIONS[name](**arguments)
        spoil(arguments | {"result": result})
        return result

    return type("Spoilt", (TorchKernels,), {name: kernel, "__module__": __name__})


def said(caplog):
    """A slow machine adds notices of compiling."""
    return [text for text in caplog.messages if not text.startswith("Compiling")]


def taken(config="default", **options):
    separator = bgsep.Separator(config, **options)
    return separator.device, separator.kernels


@pytest.mark.slow
def test_auto_takes_kernels_that_pass_and_checks_them_once(cuda, caplog, monkeypatch):
    assert taken() == taken("paper") == ("cuda:0", "triton")
    monkeypatch.setattr(SoundKernels, "render", None)
    assert taken() == ("cuda:0", "triton")
    assert not said(caplog)


@pytest.mark.parametrize(
    ("kernels", "cause"),
    [(NoTriton, "Triton is not installed"), (NoCompiler, "install gcc"), (NoHeaders, "Python's headers")],
)
def test_without_fused_kernels_only_the_default_method_leaves_the_gpu(
    cuda, caplog, monkeypatch, kernels, cause
):
    use_as_fused(monkeypatch, kernels)
    assert taken() == taken() == ("cpu", "numba")
    [line] = said(caplog)
    assert cause in line
    assert "\n" not in line
    assert taken("paper") == taken(device="cuda") == ("cuda:0", "torch")
    assert str(choose_backend("auto", "torch").device) == "cuda:0"
    with pytest.raises(bgsep.DeviceError, match=cause):
        taken(kernels="triton")


@pytest.mark.parametrize(
    ("preset", "name", "spoil"),
    [
        ("default", "convert_frame", lambda given: given["planes"][-300:].zero_()),
        ("default", "mark_edges", lambda given: given["out"].zero_()),
        ("default", "learn_noise", lambda given: given["noise"].mul_(1.02)),
        ("default", "clipped_gram", lambda given: given["result"].fill_(torch.nan)),
        ("default", "fit", lambda given: given["result"][:1].mul_(1.05)),
        ("paper", "descend", lambda given: given["sparse"].neg_()),
    ],
)
@pytest.mark.slow
def test_the_check_names_a_wrong_kernel(cuda, caplog, monkeypatch, preset, name, spoil):
    monkeypatch.setitem(globals(), "Spoilt", spoilt(name, spoil))
    use_as_fused(monkeypatch, globals()["Spoilt"])
    assert taken(preset, device="cuda") == ("cuda:0", "torch")
    assert f"kernel {name} differs" in said(caplog)[-1]


def test_the_rehearsals_call_every_kernel_that_a_gpu_runs(monkeypatch):
    backend, called = choose_backend("cpu", "torch"), set()
    for name, kernel in DEFINITIONS.items():
        setattr(
            backend.kernels, name, lambda name=name, run=kernel, **given: called.add(name) or run(**given)
        )
    for work in WORK.values():
        work.rehearse(backend)
    assert DEFINITIONS.keys() - called == {"render_luma"}


def test_a_kernel_that_breaks_cuda_sends_auto_to_the_cpu(cuda, monkeypatch):
    crash = spoilt("descend", lambda given: setattr(cuda, "error", "an illegal memory access"))
    monkeypatch.setitem(globals(), "Spoilt", crash)
    use_as_fused(monkeypatch, crash)
    assert taken("paper") == ("cpu", "numba")


@pytest.mark.parametrize(
    ("machine", "cause"),
    [
        ({"has_old_driver": True}, "driver on your system is too old (found version 12040))"),
        ({"error": NO_CODE, "capability": (6, 1)}, "no code for the Stand-in (sm_61)"),
        ({"error": "CUDA-capable device(s) is/are busy or unavailable"}, "busy"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_gpu_that_does_not_work_is_left_by_auto_and_refused_by_name(cuda, caplog, machine, cause):
    vars(cuda).update(machine)
    assert taken() == taken("paper") == ("cpu", "numba")
    [line] = said(caplog)
    assert cause in line
    assert str(choose_backend("auto", "torch").device) == "cpu"
    with pytest.raises(bgsep.DeviceError, match="use the device cpu or auto") as refusal:
        taken(device="cuda")
    assert cause in str(refusal.value)


def test_triton_is_not_started_on_an_old_card_that_torch_can_run(cuda, caplog, monkeypatch):
    cuda.capability = (7, 0)
    monkeypatch.setattr(SoundKernels, "__init__", lambda *_: pytest.fail("it was loaded"))
    assert (taken(), taken("paper")) == (("cpu", "numba"), ("cuda:0", "torch"))
    assert "too old" in said(caplog)[0]


def test_hidden_gpus_are_no_fault(cuda, caplog):
    cuda.count = 0
    assert taken() == ("cpu", "numba")
    assert not said(caplog)


@pytest.mark.slow
def test_a_second_gpu_opens_nothing_on_the_first(cuda):
    cuda.count = 2
    separator = bgsep.Separator(device="cuda:1")
    assert separator.apply(np.zeros((8, 8), np.uint8)).background.shape == (8, 8)
    assert (cuda.contexts, cuda.current) == ({1}, 0)
    with pytest.raises(bgsep.DeviceError, match="the last GPU is cuda:1"):
        taken(device="cuda:2")


@pytest.mark.parametrize(
    ("build", "has_triton", "imports"),
    [("cuda = None", True, False), ("cuda = '13.0'", False, False), ("cuda = '13.0'", True, True)],
)
def test_a_driver_loads_torch_only_if_it_could_help(tmp_path, monkeypatch, build, has_triton, imports):
    (tmp_path / "torch").mkdir()
    (tmp_path / "torch/version.py").write_text(build)
    (tmp_path / "torch/__init__.py").write_text("raise KeyboardInterrupt")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("torch", "bgsep.kernels.gpus"):
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(driver, "_nvidia_driver", object)
    monkeypatch.setattr(driver, "has_triton", lambda: has_triton)
    if imports:
        with pytest.raises(KeyboardInterrupt):
            taken()
    else:
        assert taken() == ("cpu", "numba")


def test_the_driver_is_asked_for_its_version_and_for_exclusive_mode(monkeypatch):
    def answer(value):
        return lambda place, *_: setattr(
            ctypes.cast(place, ctypes.POINTER(ctypes.c_int)).contents, "value", value
        )

    class Library:
        cuDriverGetVersion, cuDeviceGet, cuDeviceGetAttribute = answer(12040), answer(0), answer(3)

    monkeypatch.setattr(driver, "_nvidia_driver", lambda: Library)
    assert (driver.newest_cuda(), driver.serves_one_process(0)) == ("12.4", True)
    Library.cuDeviceGetAttribute = answer(0)
    assert not driver.serves_one_process(0)


def test_a_torch_that_cannot_compile_is_one_line(monkeypatch):
    def refuse(kernel):
        raise RuntimeError("torch.compile is not supported on Python 3.14+")

    monkeypatch.setattr(torch, "compile", refuse)
    with pytest.raises(bgsep.DeviceError, match="not supported on Python"):
        taken(kernels="compiled", device="cpu")


def test_kernels_that_may_not_be_compiled_are_a_clear_error(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.raises(bgsep.DeviceError, match="NUMBA_DISABLE_JIT"):
        choose_backend("cpu", "numba")


@pytest.mark.slow
def test_a_pass_is_kept_for_later_processes_on_the_same_card_but_a_failure_is_not(cuda, monkeypatch):
    def in_a_new_process(kernels):
        forget_verdicts()
        use_as_fused(monkeypatch, kernels)
        return taken("paper")[1]

    assert [in_a_new_process(each) for each in (NoHeaders, SoundKernels)] == ["torch", "triton"]
    monkeypatch.setattr(check, "_Shadowed", None)  # Any further check would fail.
    assert in_a_new_process(SoundKernels) == "triton"
    cuda.capability = (9, 0)
    assert in_a_new_process(SoundKernels) == "torch"


class NewCard(TorchKernels):
    def __init__(self, device):
        try:
            raise subprocess.CalledProcessError(255, ["/triton/bin/ptxas", "kernel.ptx"])
        except subprocess.CalledProcessError as error:
            text = "PTX codegen error\n`ptxas` stderr:\nptxas fatal   : Value 'sm_121' is not defined\n"
            raise RuntimeError(text) from error


def test_a_failure_of_ptxas_is_quoted_and_not_blamed_on_the_compiler(cuda, monkeypatch):
    use_as_fused(monkeypatch, NewCard)
    fault = check.fault_of("triton", "cuda:0", lambda backend: None)
    assert ("sm_121" in fault, "C compiler" in fault, "codegen error" in fault.detail) == (True, False, True)


@pytest.mark.parametrize(("version", "is_old"), [("3.3.1", True), ("3.4.0", False), ("3.10.0+git1", False)])
def test_tritons_version_is_compared_by_number(version, is_old):
    assert driver.is_too_old(version) == is_old
