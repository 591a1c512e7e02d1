"""What holds for every size, setting and option. The examples are the same on each run."""

import math
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import typer
from clips import BrightIsForeground, read_log, read_video
from encoded import encode
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bgsep import Separator, load_config
from bgsep.cli.options import parse_outputs
from bgsep.config import PRESETS
from bgsep.errors import ConfigError
from bgsep.outputs.table import OUTPUTS
from bgsep.pipeline import methods
from bgsep.pipeline.job import Job
from bgsep.pipeline.recorder import run_job
from bgsep.span import parse_span
from bgsep.video.source import Clock


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


SIDES = st.integers(1, 40)
SCENES = st.sampled_from(["black", "white", "noise", "flashing"])
SOLVERS = st.fixed_dictionaries(
    {"window": st.integers(4, 9)},
    optional={
        "solver": st.sampled_from(["ipogd", "svrg", "iss"]),
        "sampling": st.sampled_from(["1", "50%", "1/8", "1/64"]),
        "order": st.just("random"),
        "snapshot_interval": st.integers(0, 3),
    },
)
CONTROLS = st.fixed_dictionaries(
    {},
    optional={
        "rank": st.integers(1, 4),
        "sensitivity": st.floats(0.1, 10),
        "min_area": st.integers(0, 2000),
        "absorb_after": st.just("never") | st.floats(0.01, 100),
        "freeze": st.booleans(),
        "causal": st.booleans(),
    },
)
TYPED = st.text("0123456789.:/%-+e ,", max_size=7) | st.sampled_from(
    ["nan", "inf", "²", "٣", "\0", "9" * 400]
)


def scene(kind, shape, count):
    if kind == "noise":
        return np.random.default_rng(0).integers(0, 256, (count, *shape), np.uint8)
    levels = {"black": [0], "white": [255], "flashing": [0, 255]}[kind]
    return [np.full(shape, levels[index % len(levels)], np.uint8) for index in range(count)]


@pytest.mark.slow
@seeded(25)
@given(SIDES, SIDES, st.booleans(), SCENES, st.sampled_from([0.1, 2, 240]), SOLVERS, st.none() | CONTROLS)
@example(1, 1, False, "black", 2, {}, {})
@example(1, 1, True, "noise", 2, {"sampling": "1/8"}, None)
def test_any_frame_and_settings_give_a_whole_result(height, width, grey, kind, fps, solver, controls):
    config = load_config("paper", **solver) if controls is None else load_config(**solver, **controls)
    frames = scene(kind, (height, width) if grey else (height, width, 3), 7)
    separator = Separator(config, fps=fps, device="cpu")
    separator.read_ahead(frames)
    for frame in frames:
        result = separator.apply(frame)
        assert result.background.shape == result.foreground.shape == frame.shape
        assert result.mask.shape == (height, width)
        assert set(np.unique(result.mask)) <= {0, 255}
    _, arrays = separator._stabiliser.model.state().export()
    assert not any(np.isnan(array).any() for array in arrays.values())


@pytest.mark.slow
@seeded(10)
@given(SIDES, SIDES, st.integers(1, 6), SCENES)
@example(1, 1, 1, "black")
def test_a_run_writes_one_frame_for_each_that_it_reads(height, width, count, kind):
    with tempfile.TemporaryDirectory() as folder, patch.object(methods, "make_method") as make_method:
        make_method.return_value = BrightIsForeground()
        clip = encode(Path(folder, "clip.mov"), scene(kind, (height, width, 3), count), "png", "rgb24")
        out = Path(folder, "out")
        summary = run_job(Job(input=clip, output=out, config=load_config(), outputs=("overlay",)))
        written, _ = read_video(out / "overlay.mp4")
        assert np.shape(written) == (count, height + height % 2, width + width % 2, 3)
        assert (summary.frames, len(read_log(out)), summary.warnings) == (count, count, [])
        assert all(math.isfinite(float(cell or 0)) for row in read_log(out) for cell in row.values())


@seeded(100)
@given(TYPED, st.none() | TYPED)
def test_any_times_give_a_span_or_a_message(start, end):
    with suppress(ConfigError):
        span = parse_span(start, end)
        assert 0 <= span.start_s < (span.end_s or 1e12) <= 1e12


@seeded(100)
@given(
    st.sampled_from(sorted(PRESETS["default"].model_fields.keys() - {"preset"})),
    TYPED | st.floats() | st.integers() | st.booleans(),
)
def test_any_setting_is_taken_or_named(key, value):
    try:
        config = load_config(**{key: value})
    except ConfigError as error:
        assert key in str(error)
    else:
        assert config.blocks >= 1
        assert all(math.isfinite(kept) for kept in config.model_dump().values() if isinstance(kept, float))


@seeded(50)
@given(st.lists(st.sampled_from([*OUTPUTS, "none", "", " mask "]) | TYPED, max_size=4))
def test_any_list_of_layers_is_taken_once_each_or_refused(names):
    with suppress(typer.BadParameter):
        assert sorted(parse_outputs(",".join(names))) == sorted({name.strip() for name in names} - {"none"})


@seeded(50)
@given(st.lists(st.floats(), min_size=1, max_size=8))
def test_any_timestamps_give_rising_times(stamps_s):
    clock = Clock(fps=25)
    times_s = [clock.tick(stamp_s) for stamp_s in stamps_s]
    assert times_s[0] == 0
    assert np.isfinite(times_s).all()
    assert (np.diff(times_s) > 0).all()
