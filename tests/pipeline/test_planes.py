"""Video that stays in its planes from the decoder to the encoders must give what its pictures would."""

import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import cv2
import numpy as np
import pytest
from clips import read_log, read_video
from encoded import encode
from scenes import crossing, f_measure

import bgsep
from bgsep.frames import PlanarFrame
from bgsep.kernels.planar import model_planes
from bgsep.methods.camera.view import to_planes
from bgsep.outputs.places import Format
from bgsep.pipeline import psnr
from bgsep.pipeline.job import Job, Plan
from bgsep.pipeline.loop import each_separated
from bgsep.pipeline.recorder import run_job
from bgsep.result import pictures_of
from bgsep.video.colour import Converter
from bgsep.video.opening import open_source


def first_frame(path):
    with closing(open_source(path, planar=True).frames()) as frames:
        return next(frames).picture


@pytest.mark.parametrize(("matrix", "colour_range"), [(2, 0), (1, 1), (1, 2), (6, 2), (4, 1), (7, 1), (9, 1)])
def test_planes_show_the_pictures_colours_even_beyond_the_gamut(tmp_path, matrix, colour_range):
    def tag(stream):
        stream.codec_context.colorspace, stream.codec_context.color_range = matrix, colour_range

    y, u, v = np.random.default_rng(0).integers(0, 256, (3, 6, 9), np.uint8)
    stored = np.concatenate(
        [np.kron(x, np.ones((n, n), np.uint8)) for x, n in ((y, 4), (u, 2), (v, 2))], None
    )
    frame = first_frame(
        encode(tmp_path / "a.mkv", [stored.reshape(-1, 36)], "ffv1", given="yuv420p", prepare=tag)
    )
    assert isinstance(frame, PlanarFrame)
    padded = cv2.copyMakeBorder(frame.image, 0, 4, 0, 2, cv2.BORDER_REPLICATE)
    assert np.abs(model_planes(frame, 28, 38).astype(int) - to_planes(padded).ravel()).max() <= 2


def test_plain_planes_reach_the_model_unchanged(tmp_path):
    stored = to_planes(crossing(1)[0][0])
    frame = first_frame(encode(tmp_path / "a.mkv", [stored], "ffv1", given="yuv420p"))
    assert np.array_equal(model_planes(frame, 120, 160), stored.ravel())


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    frames, masks = crossing(40)
    return encode(tmp_path_factory.mktemp("planes") / "film.mkv", frames, "ffv1"), masks


@pytest.mark.slow
def test_the_layers_are_those_of_the_pictures(film):
    path, masks = film
    results, separator = list(bgsep.separate(path)), bgsep.Separator(fps=10)
    separator.read_ahead(result.frame for result in results)
    expected = [separator.apply(result.frame) for result in results]
    assert f_measure(results, [each.mask > 0 for each in expected]) > 0.98
    assert f_measure(results, masks) > 0.9
    last, frame = results[-1], results[-1].frame.copy()
    last.frame[:] = 0  # a caller may draw on it
    assert np.array_equal(last.foreground, frame * (last.mask > 0)[..., None])
    assert np.abs(last.background.astype(int) - expected[-1].background).mean() < 0.8


@pytest.mark.slow
def test_a_run_converts_only_the_first_frame_and_writes_the_same_pictures(film, tmp_path, monkeypatch):
    converted, bgr = [], Converter.bgr
    monkeypatch.setattr(Converter, "bgr", lambda *given: (converted.append(given[1].pts), bgr(*given))[1])
    run_job(
        Job(
            input=film[0],
            output=tmp_path,
            outputs=("background", "foreground", "events"),
            config=bgsep.load_config(),
        )
    )
    assert set(converted) == {0, None}  # the second is background.png
    for layer in ("background", "foreground"):
        for written, result in zip(
            read_video(tmp_path / f"{layer}.mp4")[0], bgsep.separate(film[0]), strict=True
        ):
            gaps = cv2.blur(written.astype(np.float32) - getattr(result, layer), (9, 9))
            assert np.abs(gaps).max() < 20


@pytest.mark.slow
def test_the_psnr_of_a_few_rows_is_near_that_of_the_whole_picture(film, tmp_path, monkeypatch):
    monkeypatch.setattr(psnr, "_MEASURED_PIXELS", 5000)
    job = Job(input=film[0], output=tmp_path / "none", outputs=(), config=bgsep.load_config())
    run_job(job)
    run_job(replace(job, output=tmp_path / "png", outputs=("mask",), format=Format.PNG))
    sampled, whole = (
        np.array([float(row["reconstruction_psnr"]) for row in read_log(tmp_path / name)])
        for name in ("none", "png")
    )
    assert 0 < np.abs(sampled - whole).max() < 1


@pytest.mark.slow
def test_a_run_on_the_cpu_never_loads_torch(film, tmp_path):
    code = f"""
import sys
from bgsep.cli import main
for config in ("default", "paper"):
    main(["run", {str(film[0])!r}, "-o", config, "--config", config, "--device", "cpu"])
print("torch" in sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.count("Separated 40") == 2
    assert done.stdout.endswith("False\n")


@pytest.mark.slow
def test_a_background_is_repeated_only_while_it_stays_within_a_level(tmp_path):
    scene = crossing(1)[0][0]
    frames = [
        (scene * (0.7 + 0.0005 * index)).astype(np.uint8) for index in range(120)
    ]  # the light creeps up
    source = open_source(encode(tmp_path / "dawn.mkv", frames, "ffv1"), planar=True)

    def backgrounds(repeats):
        series = each_separated(source, bgsep.Separator(device="cpu"), Plan(draws=True, repeats=repeats))
        return [pictures_of(each.result).planes.background for each in series]

    exact, repeated = backgrounds(False), backgrounds(True)
    assert np.abs(np.subtract(exact, repeated, dtype=int)).max() == 1
    assert sum(map(np.shares_memory, repeated, repeated[1:])) > 60
    assert not any(map(np.shares_memory, exact, exact[1:]))


def test_an_idle_frame_can_repeat_its_own_background(tmp_path):
    """Idle frames share one picture, whose lock a repeat must not take twice."""
    source = open_source(encode(tmp_path / "still.mkv", [crossing(1)[0][0]] * 400, "ffv1"), planar=True)
    series = each_separated(source, bgsep.Separator(device="cpu"), Plan(draws=True, repeats=True))
    *_, before, last = (pictures_of(each.result).planes.background for each in series)
    assert np.shares_memory(before, last)
