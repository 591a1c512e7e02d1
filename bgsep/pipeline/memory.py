"""The memory that a run needs, by which it refuses to start, and a batch chooses its count of workers."""

from bgsep import machine
from bgsep.errors import DeviceError
from bgsep.methods.table import METHODS
from bgsep.outputs.table import OUTPUTS
from bgsep.pipeline.job import Job
from bgsep.video.source import Size

_LIBRARY_BYTES = 350 * 10**6  # with SciPy and Matplotlib
_READING_BYTES_PER_PIXEL = 25  # a decoder, and the frames in flight


def bytes_beside_model(job: Job, size: Size) -> int:
    outputs = [OUTPUTS[name] for name in job.outputs]
    per_pixel = _READING_BYTES_PER_PIXEL + sum(output.bytes_per_pixel for output in outputs)
    return _LIBRARY_BYTES + per_pixel * size.width * size.height


def bytes_of_model(job: Job, size: Size) -> int:
    """Wherever it lies, on the host or on a GPU."""
    return METHODS[job.method].model_bytes(job.config, (size.height, size.width, 3))


def check_room(job: Job, size: Size, is_model_on_host: bool) -> None:
    """Raise `DeviceError` if the outputs are what does not fit. A method refuses a model that does not."""
    needed = bytes_beside_model(job, size) + is_model_on_host * bytes_of_model(job, size)
    if job.outputs and needed > (limit := machine.memory_bytes() or needed):
        costliest = max(job.outputs, key=lambda name: OUTPUTS[name].bytes_per_pixel)
        raise DeviceError(
            f"This run needs about {needed / 1e9:.1f} GB for frames of {size}, and the limit is "
            f"{limit / 1e9:.1f} GB; leave out the output {costliest}, or scale the frames down."
        )
