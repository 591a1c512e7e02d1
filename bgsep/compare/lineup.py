"""Which methods a comparison runs, and with which settings."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from bgsep.config import load_config
from bgsep.pipeline import methods
from bgsep.pipeline.job import Job, MethodName

_SAMPLINGS = (0.25, 0.125)  # the paper's
_ORDERS = ("cyclic", "random")
_PUBLISHED_SPELLINGS = {MethodName.REPROCS: "ReProCS"}


@dataclass(frozen=True)
class Contender:
    label: str
    job: Job

    def training_frames(self, fps: float) -> int:
        """A causal baseline spends on training the frames that it would otherwise read ahead."""
        if self.job.method == MethodName.BGSEP or not self.job.config.causal:
            return 0
        reading_ahead = replace(self.job, config=load_config(self.job.config, causal=False))
        return methods.make_method(reading_ahead, fps).read_ahead_frames


def line_up(job: Job, further: Iterable[MethodName], *, causal: bool) -> list[Contender]:
    """The full gradient comes first, as the rest are scored against it.

    `causal` is the flag, apart from `job.config`: the paper preset is always causal, the default is not.
    """

    def with_solver(label: str, **settings: object) -> Contender:
        return Contender(label, replace(job, config=load_config(job.config, **settings)))

    stock = load_config(
        "default", seed=job.config.seed, mask_threshold=job.config.mask_threshold, causal=causal
    )
    return [
        with_solver("Full gradient", solver="ipogd", sampling=1),
        *(
            with_solver(f"{share * 100:g}% {order}", solver="svrg", sampling=share, order=order)
            for share in _SAMPLINGS
            for order in _ORDERS
        ),
        *(
            Contender(_label(method), replace(job, method=method, config=stock))
            for method in dict.fromkeys([MethodName.BGSEP, *further])
        ),
    ]


def _label(method: MethodName) -> str:
    if method == MethodName.BGSEP:
        return "Default method"
    return _PUBLISHED_SPELLINGS.get(method, method.upper())
