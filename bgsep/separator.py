"""`bgsep.Separator`: bgsep's method and the chain of stages, for frames that the caller holds."""

from typing import TYPE_CHECKING

from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.methods.presets import PresetMethod
from bgsep.result import Result, for_caller
from bgsep.stages.chain import Chain
from bgsep.stages.stage import Separated, Setup

if TYPE_CHECKING:
    import torch


class Separator(PresetMethod):
    """Splits the frames of one camera, in order, into background and foreground.

    Args:
        config: "default", "paper", the path of a TOML file, or settings from `load_config`.
        fps: the rate at which the frames were taken; it turns the settings' seconds into frames.
        device: "auto", "cpu", "cuda" or "cuda:N". "auto" takes a GPU that passes its checks.
        kernels: "auto", "numba", "triton", "torch" or "compiled". "auto" is Numba on a CPU; on a GPU it is
            Triton if that passes a check, and else torch.
        plate: a picture of the empty scene to start from.
        roi: a picture that is black, or False, where nothing is to be looked at.
        rgb: whether colour frames and the plate are in RGB order, not BGR. The results' layers then are too.

    A plate or roi of another size than the frames, but of their proportions, is scaled.
    """

    _chain: Chain | None = None  # It holds a lock, which would keep a new separator from being pickled.
    _count = 0

    def apply(self, frame: "Image | torch.Tensor", time_s: float | None = None) -> Result:
        """Separate the next frame, and learn from it.

        Args:
            frame: a uint8 array or tensor, height x width x 3 in colour or height x width grey. A tensor
                may also have its channels first. It must have the shape of the first frame, and its buffer
                may be reused once this returns. A tensor on a GPU stays there if the separator is on one.
            time_s: when it was taken, in seconds on any clock, so that dropped frames do not bend durations.
                Without it, or with the last frame's time again, it is taken to be 1 / fps after that frame.

        Returns:
            Its mask, background, foreground and objects.

        Raises:
            FrameError: if the frame has the wrong type or shape, or its time is not finite or goes backwards.
                The separator is not harmed.
        """
        picture, result = self._separate(frame, time_s)
        self._chain = self._chain or Chain({"objects"}, Setup(self._config, self._roi, device=self._device))
        self._count += 1
        item = Separated(self._count, Frame(picture, self._time.clock_s), result, sight=self._sight)
        self._chain.process(self._chain.follow(item))
        return for_caller(item.result, self._device, self._is_rgb)
