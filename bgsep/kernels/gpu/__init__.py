"""The Triton back end. Each kernel has the name, the arguments and the result of its torch definition."""

from bgsep.errors import DeviceError
from bgsep.kernels.driver import OLDEST_TRITON
from bgsep.kernels.reference import TorchKernels

try:
    from bgsep.kernels.gpu import launch
except ImportError as error:
    raise DeviceError(
        f"The triton kernels cannot load ({error}); "
        f"install triton {OLDEST_TRITON} or later, or use the kernels auto."
    ) from None

from bgsep.kernels.gpu import convert, evidence, fit, keyframe_step, light, noise, paper_step, render, warp


class TritonKernels(TorchKernels):
    """Each is one to three fused programs. `render_luma` keeps its definition, as only a CPU calls it."""

    convert_frame = staticmethod(convert.convert_frame)
    warp_frame = staticmethod(warp.warp_frame)
    grid_planes = staticmethod(convert.grid_planes)
    downsample = staticmethod(convert.downsample)
    smooth = staticmethod(convert.smooth)
    sample_columns = staticmethod(fit.sample_columns)
    relight = staticmethod(light.relight)
    fit = staticmethod(fit.fit)
    render_bytes = staticmethod(render.render_bytes)
    inpaint = staticmethod(render.inpaint)
    mark_edges = staticmethod(render.mark_edges)
    render = staticmethod(render.render)
    flag_cells = staticmethod(evidence.flag_cells)
    learn_noise = staticmethod(noise.learn_noise)
    pool_noise = staticmethod(noise.pool_noise)
    clipped_gram = staticmethod(keyframe_step.clipped_gram)
    project = staticmethod(keyframe_step.project)
    descend = staticmethod(paper_step.descend)
    threshold_rows = staticmethod(paper_step.threshold_rows)
    read_column = staticmethod(paper_step.read_column)

    def __init__(self, device: str) -> None:
        if device == "cpu" and not launch.IS_INTERPRETED:
            raise DeviceError(
                "The triton kernels need a GPU; use the kernels auto. To try them on the CPU, very slowly, "
                "set TRITON_INTERPRET=1 before Python starts."
            )
