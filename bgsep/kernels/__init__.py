"""The hot loops. Torch defines each one, and is what a GPU runs; `cpu/` holds their Numba twins."""

from importlib import import_module

from bgsep.kernels import dense, evidence, factored, fitting, gridding, planes


class Kernels:
    """The torch definitions."""

    name = "torch"

    descend = staticmethod(dense.descend)
    threshold_rows = staticmethod(dense.threshold_rows)
    read_column = staticmethod(dense.read_column)
    clipped_gram = staticmethod(factored.clipped_gram)
    project = staticmethod(factored.project)
    take_frame = staticmethod(gridding.take_frame)
    coarsen = staticmethod(gridding.coarsen)
    render = staticmethod(planes.render)
    paint = staticmethod(planes.paint)
    conceal = staticmethod(planes.conceal)
    detail = staticmethod(planes.detail)
    sample_columns = staticmethod(fitting.sample_columns)
    fit = staticmethod(fitting.fit)
    relight = staticmethod(fitting.relight)
    weigh = staticmethod(evidence.weigh)
    learn_noise = staticmethod(evidence.learn_noise)


DEFINITIONS = {name: x.__func__ for name, x in vars(Kernels).items() if isinstance(x, staticmethod)}


class NumbaKernels(Kernels):
    """Each definition replaced by its twin: the function of the same name, in the same file under `cpu/`."""

    name = "numba"

    def __init__(self) -> None:
        from bgsep.kernels.cpu.jit import on_tensors

        for name, definition in DEFINITIONS.items():
            twins = import_module(definition.__module__.replace(__name__, f"{__name__}.cpu"))
            setattr(self, name, on_tensors(getattr(twins, name)))
