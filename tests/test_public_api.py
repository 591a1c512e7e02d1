"""The public API keeps what was released, and documents every argument."""

import inspect
import re
from inspect import Parameter
from math import inf
from operator import attrgetter

import numpy as np
import pytest
from typer.main import get_command

import bgsep
from bgsep.cli.app import app

# Each lambda has the released signature. Add to these tables with each release, and never change an entry.
SIGNATURES = {
    "load_config": lambda source="default", /, **overrides: ...,
    "separate": lambda input, config="default", *, method="bgsep", plate=None, roi=None, start=None, end=None,
        max_frames=None, fps=None, rgb=False, device="auto", kernels="auto", verify_tls=False,
        zones=None, events=True, **settings: ...,
    "Config": lambda *, preset, window, solver=None, sampling=None, order, seed, snapshot_interval,
        growth_rate, causal, mask_threshold, camera="auto", min_area=0, event_gap=2.0, min_event,
        event_padding=0.0: ...,
    "Config.resolved": lambda self: ...,
    "Event": lambda number, start_s, end_s, start_frame, end_frame, peak_s, peak_frame, peak_area, objects,
        xyxy, zone=None: ...,
    "Result": lambda frame, mask, background, reconstruction=None: ...,
    "Separator": lambda config="default", *, fps=25.0, device="auto", kernels="auto",
        plate=None, roi=None, rgb=False: ...,
    "Separator.apply": lambda self, frame, time_s=None: ...,
    "Separator.read_ahead": lambda self, frames: ...,
    "Separator.save": lambda self, path: ...,
    "Separator.load": lambda path, config=None, *, fps=None, device="auto", kernels="auto", roi=None,
        rgb=False: ...,
    "optim.IPOGD": lambda x, alpha: ...,
    "optim.IPOGD.step": lambda self, gradient, prox=None: ...,
    "optim.OPSVRG": lambda x, alpha, components, *, snapshot_interval=None, order="cyclic", seed=0: ...,
    "optim.OPSVRG.step": lambda self, gradient, prox=None: ...,
    "optim.IncreasingSampleSize": lambda x, alpha, components, *, growth_rate=1.0, seed=0: ...,
    "optim.IncreasingSampleSize.step": lambda self, gradient, prox=None: ...,
    "optim.cumulative_error": lambda used_gradients, exact_gradients: ...,
    "optim.dynamic_regret": lambda losses, optimal_losses: ...,
    "optim.path_length": lambda optima: ...,
    "optim.prox_affine": lambda matrix, target=None: ...,
    "optim.prox_box": lambda low=-inf, high=inf: ...,
    "optim.prox_l1": lambda weight: ...,
    "optim.prox_nuclear": lambda weight: ...,
}  # fmt: skip
PROPERTIES = {
    "Config": {"blocks"},
    "Result": {"mask", "background", "foreground", "reconstruction"}
    | {"alpha", "cutout", "objects", "frame", "number", "time_s", "camera", "mask_tensor"},
    "Separation": {"events", "fps", "frame_count", "close", "send", "throw", "__len__", "__next__"},
    "Separator": {"config", "device", "kernels", "read_ahead_frames"},
    "optim.IPOGD": {"x", "last_gradient"},
    "optim.OPSVRG": {"x", "last_gradient"},
    "optim.IncreasingSampleSize": {"x", "last_gradient"},
}
_RUN_FLAGS = """-o --output --overwrite --outputs --format --sensitivity --min-area --absorb-after --camera
    --event-gap --min-event --event-padding --plate --roi --freeze --save-model --load-model --method --config
    --solver --sampling --order --seed --snapshot-interval --causal --fps --device --kernels --hardware-codecs
    --threads --start --end --max-frames --true-background --zone"""
FLAGS = {
    "run": f"{_RUN_FLAGS} --verify-tls --trust-cert",
    "batch": f"{_RUN_FLAGS} --jobs --scheduler",
    "evaluate": f"{_RUN_FLAGS} --jobs --scheduler",
    "compare": """-o --output --methods --true-masks --true-background --max-frames --overwrite --start --end
        --config --seed --causal --camera --fps --device --kernels""",
    "demo": "-o --output --overwrite --steps --seed",
    "doctor": "--device --kernels",
}
ERRORS = {
    "BgsepError": {Exception},
    "ConfigError": {bgsep.BgsepError, ValueError},
    "DeviceError": {bgsep.BgsepError},
    "FrameError": {bgsep.BgsepError, ValueError, TypeError},
    "InputError": {bgsep.BgsepError},
    "InputWarning": {UserWarning},
    "ModelError": {bgsep.BgsepError},
}

EXPORTED = [*bgsep.__all__, *(f"optim.{name}" for name in bgsep.optim.__all__)]
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def find(name):
    return attrgetter(name)(bgsep)


def public_callables():
    """Exported functions and classes, and the methods that bgsep, not a library, gives those classes."""
    for name in filter(lambda name: callable(find(name)), EXPORTED):
        yield name
        bases = [base for base in getattr(find(name), "__mro__", ()) if base.__module__.startswith("bgsep")]
        members = {member for base in bases for member in vars(base) if not member.startswith("_")}
        yield from (f"{name}.{member}" for member in sorted(members) if callable(find(f"{name}.{member}")))


def positional(parameters):
    return [name for name, parameter in parameters.items() if parameter.kind in POSITIONAL]


@pytest.mark.parametrize("name", list(public_callables()))
def test_every_argument_has_an_entry_in_the_docstring(name):
    thing = find(name)
    assert thing.__doc__
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    arguments = set() if is_error else inspect.signature(thing).parameters.keys() - {"self"}
    entries = re.findall(r"^ +\*{0,2}(\w+): \S", inspect.cleandoc(thing.__doc__), re.MULTILINE)
    assert arguments - set(entries) == set()


def test_released_names_are_still_exported():
    released = {"optim", *ERRORS, *(name for name in SIGNATURES if "." not in name.removeprefix("optim."))}
    assert released - set(EXPORTED) == set()


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_calls_still_work(name):
    old, new = (inspect.signature(each).parameters for each in (SIGNATURES[name], find(name)))
    assert positional(new)[: len(positional(old))] == positional(old)
    for key, was in old.items():
        assert key in new
        assert new[key].kind in (was.kind, Parameter.POSITIONAL_OR_KEYWORD), key
        assert was.default is Parameter.empty or new[key].default == was.default, key
    added = [new[key] for key in new.keys() - old.keys()]
    assert [
        each.name for each in added if each.default is Parameter.empty and each.kind not in VARIADIC
    ] == []


@pytest.mark.parametrize("name", PROPERTIES)
def test_released_properties_remain(name):
    assert PROPERTIES[name] - set(dir(find(name))) == set()


def test_released_fields_of_a_result_remain():
    result = bgsep.Separator(device="cpu").apply(np.zeros((32, 32, 3), np.uint8))
    assert result.camera._fields[:6] == ("x", "y", "roll", "zoom", "aligned", "lost")
    assert {"xyxy", "track", "centroid", "area"} <= set(dir(result.objects))


@pytest.mark.parametrize("command", FLAGS)
def test_released_flags_remain(command):
    offered = {flag for each in get_command(app).commands[command].params for flag in each.opts}
    assert set(FLAGS[command].split()) - offered == set()


@pytest.mark.parametrize("name", ERRORS)
def test_released_errors_are_caught_as_before(name):
    assert ERRORS[name] <= set(find(name).__mro__)
