"""The Numba back end. Each twin has the name, the arguments and the result of its torch definition."""

from collections.abc import Callable
from typing import Any

import torch

from bgsep.kernels.cpu import convert, evidence, fit, keyframe_step, paper_step, render, warp
from bgsep.kernels.device import as_array, as_tensor
from bgsep.kernels.interface import Kernels
from bgsep.kernels.threads import follow_torch, launching


def _on_tensors(twin: Callable[..., Any]) -> Any:
    """Let a twin take and return tensors. They share their memory with the arrays that it sees."""

    def call(**arguments: object) -> object:
        arrays = {name: as_array(x) if type(x) is torch.Tensor else x for name, x in arguments.items()}
        with launching:
            follow_torch()
            result = twin(**arrays)
        return None if result is None else as_tensor(result)

    return staticmethod(call)


class NumbaKernels(Kernels):
    """Every kernel as a fused, threaded loop."""

    convert_frame = _on_tensors(convert.convert_frame)
    warp_frame = _on_tensors(warp.warp_frame)
    downsample = _on_tensors(convert.downsample)
    smooth = _on_tensors(convert.smooth)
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
