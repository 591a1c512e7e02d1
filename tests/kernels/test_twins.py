"""Each torch definition against its Numba twin, on other devices and traced."""

import numpy as np
import pytest
import torch
from kernel_cases import (
    assert_as_defined,
    cases,
    each,
    everything_touched,
    grid_cases,
    moved,
    picture_cases,
    warp_cases,
    window_cases,
)

import bgsep
from bgsep.kernels import BACKENDS
from bgsep.kernels.cpu import NumbaKernels
from bgsep.kernels.device import choose_backend
from bgsep.kernels.records import MARKED, STRONG, WEAK
from bgsep.kernels.reference import DEFINITIONS, TorchKernels

CASES = list(cases(window_cases(), picture_cases(), warp_cases(), grid_cases()))
FIRST_CASES = list(dict(reversed(CASES)).items())


def twin(name):
    """The Numba kernel, on the memory of tensors."""

    def call(**arguments):
        arrays = {key: x.numpy() if torch.is_tensor(x) else x for key, x in arguments.items()}
        result = getattr(NumbaKernels, name)(**arrays)
        return None if result is None else torch.from_numpy(result)

    return call


@each(CASES)
def test_twin_equals_definition(name, arguments):
    assert_as_defined(name, arguments, everything_touched(twin(name), arguments))


def test_every_kernel_has_a_case_and_a_twin():
    assert {name for name, _ in CASES} == set(DEFINITIONS) <= set(vars(NumbaKernels))


class FusedKernels(TorchKernels):
    def classify(self, **arguments):
        arguments["out"].flags.fill_(WEAK | STRONG | MARKED)
        return arguments["coefficients"]


def test_a_back_end_is_one_row_and_may_replace_a_whole_stage(monkeypatch):
    monkeypatch.setitem(
        BACKENDS, "fused", BACKENDS["torch"]._replace(module=__name__, class_name="FusedKernels")
    )
    assert choose_backend("cpu", "fused").kernels.render is DEFINITIONS["render"]
    separator = bgsep.Separator(kernels="fused", device="cpu")
    assert separator.kernels == "fused"
    assert separator.apply(np.zeros((20, 20), np.uint8)).mask.any()


@each(FIRST_CASES)
def test_a_definition_makes_no_tensor_on_another_device(name, arguments):
    on_meta = everything_touched(DEFINITIONS[name], moved(arguments, "meta")).values()
    assert {x.device.type for x in on_meta} == {"meta"}
    assert [x.shape for x in on_meta] == [
        x.shape for x in everything_touched(DEFINITIONS[name], arguments).values()
    ]


@pytest.mark.slow
@each(FIRST_CASES)
def test_a_definition_traces_as_one_graph(name, arguments):
    traced = torch.compile(DEFINITIONS[name], fullgraph=True, backend="eager")
    assert_as_defined(name, arguments, everything_touched(traced, arguments))


@pytest.mark.needs_cuda
@each(CASES)
def test_cuda_equals_the_cpu(name, arguments):
    assert_as_defined(
        name, arguments, moved(everything_touched(DEFINITIONS[name], moved(arguments, "cuda")), "cpu")
    )


@pytest.mark.needs_cuda
@each(CASES)
def test_a_fused_kernel_equals_its_definition_on_a_gpu(name, arguments):
    from bgsep.kernels.gpu import TritonKernels

    found = everything_touched(getattr(TritonKernels("cuda"), name), moved(arguments, "cuda"))
    assert_as_defined(name, arguments, moved(found, "cpu"))
