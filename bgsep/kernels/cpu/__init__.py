"""The Numba back end. Each twin has the name, the arguments and the result of its torch definition."""

import threading
from collections.abc import Callable
from typing import Any

import numba
import torch

from bgsep.kernels.cpu import convert, evidence, fit, keyframe_step, paper_step, render
from bgsep.kernels.device import as_array, as_tensor
from bgsep.kernels.interface import Kernels

# Numba's fallback threading layer aborts the process when two threads launch loops at once.
_launching = threading.Lock()
_this_thread = threading.local()


def _follow_torch() -> None:
    """Use as many threads as torch does, so that one setting bounds both. Numba's count is per thread."""
    count = torch.get_num_threads()
    if getattr(_this_thread, "count", None) != count:
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        torch.set_num_threads(count)  # starting Numba's pool resets OpenMP's count, which torch shares
        _this_thread.count = count


def _on_tensors(twin: Callable[..., Any]) -> Any:
    """Let a twin take and return tensors. They share their memory with the arrays that it sees."""

    def call(**arguments: object) -> object:
        arrays = {name: as_array(x) if type(x) is torch.Tensor else x for name, x in arguments.items()}
        with _launching:
            _follow_torch()
            result = twin(**arrays)
        return None if result is None else as_tensor(result)

    return staticmethod(call)


class NumbaKernels(Kernels):
    """Every kernel as a fused, threaded loop."""

    convert_frame = _on_tensors(convert.convert_frame)
    downsample = _on_tensors(convert.downsample)
    sample_columns = _on_tensors(fit.sample_columns)
    relight = _on_tensors(fit.relight)
    fit = _on_tensors(fit.fit)
    render_bytes = _on_tensors(render.render_bytes)
    inpaint = _on_tensors(render.inpaint)
    mark_edges = _on_tensors(render.mark_edges)
    render = _on_tensors(render.render)
    flag_cells = _on_tensors(evidence.flag_cells)
    learn_noise = _on_tensors(evidence.learn_noise)
    clipped_gram = _on_tensors(keyframe_step.clipped_gram)
    project = _on_tensors(keyframe_step.project)
    descend = _on_tensors(paper_step.descend)
    threshold_rows = _on_tensors(paper_step.threshold_rows)
    read_column = _on_tensors(paper_step.read_column)
