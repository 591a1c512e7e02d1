"""All that a CPU can prove of each Triton kernel, with the blocks that a GPU gets."""

import copy

import pytest
import torch
from compiler import compiled, resources
from interpreter import (
    PROGRAMS,
    GuardBands,
    interpret,
    interpret_strictly,
    interpret_without_memory,
    launches_going_to,
)
from kernel_cases import assert_as_defined, cases, each, grid_cases, picture_cases, warp_cases, window_cases

from bgsep.kernels.check import fault_of
from bgsep.kernels.gpu import TritonKernels
from bgsep.kernels.reference import DEFINITIONS
from bgsep.methods.grid import Grid
from bgsep.methods.rehearsal import WORK


def fused_cases(*groups):
    return [(name, arguments) for name, arguments in cases(*groups) if name in vars(TritonKernels)]


CASES = fused_cases(
    window_cases(1203, 20),
    window_cases(603, 35),  # more frames than one tile holds
    picture_cases((22, 14), (1, 3)),
    picture_cases((19, 15), (2,)),
    warp_cases((22, 14)),
    grid_cases((69, 21)),
    grid_cases((3, 67)),
)


def launches_of(chosen):
    with launches_going_to((launches := []).append):
        for name, arguments in chosen:
            getattr(TritonKernels, name)(**copy.deepcopy(arguments))
    return launches


def test_every_kernel_of_a_gpu_is_fused_and_every_program_has_a_case():
    assert set(DEFINITIONS) - {name for name, _ in CASES} == {"render_luma"}
    assert {launch.name for launch in launches_of(CASES)} == {x.jitted.__name__ for x in PROGRAMS}


@each(CASES)
@pytest.mark.slow
def test_a_kernel_equals_its_definition_in_any_order_and_keeps_to_its_buffers(name, arguments):
    bands = GuardBands()
    guarded = {key: bands.around(x) if torch.is_tensor(x) else x for key, x in arguments.items()}
    with launches_going_to(interpret_strictly) as patch:
        patch.setattr(
            torch.Tensor, "new_empty", lambda x, shape, dtype=None: bands.empty(shape, dtype or x.dtype)
        )
        found = {"result": getattr(TritonKernels, name)(**guarded), **guarded}
    assert bands.are_whole()
    assert_as_defined(name, arguments, {key: x for key, x in found.items() if torch.is_tensor(x)})


def test_a_buffer_with_gaps_is_never_written_as_if_it_had_none():
    with pytest.raises(ValueError, match="must be contiguous"):
        TritonKernels.smooth(gridded=torch.zeros(3, 8, 8)[..., :5])


def cases_at_8k():
    """On the meta device, which holds no values. The window has more than 2³¹ of them."""
    grid = Grid((4320, 7680))
    with torch.device("meta"):
        return fused_cases(
            window_cases(3 * grid.luma_size, 32),
            picture_cases(grid.shape, (grid.scale,)),
            warp_cases((grid.height // 5, grid.width // 10 * 2)),
            grid_cases(grid.shape),
        )


@pytest.mark.slow
def test_offsets_hold_at_8k():
    launches = {(launch.name, launch.grid): launch for launch in launches_of(cases_at_8k())[::-1]}.values()
    furthest = [interpret_without_memory(launch, tuple(n - 1 for n in launch.grid)) for launch in launches]
    assert max(furthest) > 2**31
    assert len({launch.name for launch in launches}) == len(PROGRAMS)


@pytest.mark.slow
@pytest.mark.parametrize("capability", [75, 80, 86, 89, 90, 120])
def test_every_program_compiles_without_spills_or_tensor_cores(capability, tmp_path):
    for kernel in {compiled(launch, capability) for launch in launches_of(CASES)}:
        used = resources(kernel, tmp_path)
        assert used["STACK"] == used["LOCAL"] == 0 < used["REG"], kernel.name
        assert "mma." not in kernel.asm["ptx"], kernel.name
        assert kernel.metadata.shared <= 48 * 1024, kernel.name  # what every card gives


@pytest.mark.slow
def test_the_check_of_a_gpu_passes_and_no_size_or_setting_compiles_anything_after_it():
    checked = []
    with launches_going_to(lambda launch: (checked.append(launch), interpret(launch))):
        for work in WORK.values():
            assert fault_of.__wrapped__("triton", "cpu", work.rehearse) is None
    known = {compiled(launch, 86) for launch in checked}
    # Triton would treat 1 and the multiples of 16 apart, and an integer apart from a float.
    others = fused_cases(window_cases(1600, 1), window_cases(1600, 16), grid_cases((16, 1)))
    others += [
        (name, given | {"rules": given["rules"]._make([1] * len(given["rules"]))})
        for name, given in CASES
        if "rules" in given
    ]
    assert known == {compiled(launch, 86) for launch in launches_of(CASES)}
    for launch in launches_of(others + cases_at_8k()):
        assert compiled(launch, 86) in known, launch.name
