from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from clips import read_stills, read_summary, snapshot, write_still, write_stills
from scenes import crossing, draw_box, film

import bgsep
from bgsep import model_file
from bgsep.cli import main

KEPT_MODELS = Path(__file__).parents[1] / "models"


def layers(separator, frames):
    return [np.dstack([result.mask, result.background]) for result in map(separator.apply, frames)]


@pytest.fixture
def model(tmp_path):
    separator = bgsep.Separator(bgsep.load_config(sensitivity=1.5), fps=10)
    layers(separator, crossing(5)[0])
    separator.save(tmp_path / "camera.safetensors")
    return tmp_path / "camera.safetensors"


@pytest.mark.parametrize(
    "settings", [{}, {"sampling": "25%", "order": "random"}, {"preset": "paper", "sampling": "25%"}], ids=str
)
@pytest.mark.slow
def test_saving_and_loading_after_every_frame_changes_nothing(tmp_path, settings):
    frames, _ = film(
        90, lambda picture, i: draw_box(picture, 20 + 2 * i, 10), plate=crossing(1, 48, 160)[0][0] * 1.0
    )
    config, roi = (
        bgsep.load_config(settings.get("preset", "default"), **settings),
        np.arange(48 * 160).reshape(48, -1) > 400,
    )
    expected, separator = layers(bgsep.Separator(config, roi=roi), frames), bgsep.Separator(config, roi=roi)
    for frame, layer in zip(frames, expected, strict=True):
        assert np.array_equal(layers(separator, [frame])[0], layer)
        separator.save(tmp_path / "model")
        separator = bgsep.Separator.load(tmp_path / "model")


def test_the_settings_come_back_and_can_be_changed(model):
    loaded = bgsep.Separator.load(model)
    assert (loaded.config.sensitivity, loaded.read_ahead_frames) == (1.5, 0)
    assert bgsep.Separator.load(model, bgsep.load_config(loaded.config, freeze=True)).config.freeze
    with pytest.raises(bgsep.ModelError, match="window = 16, which cannot change to 8"):
        bgsep.Separator.load(model, bgsep.load_config(window=8))
    with pytest.raises(bgsep.ModelError, match="not made with this roi"):
        bgsep.Separator.load(model, roi=np.ones((120, 160), bool))


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-9], lambda data: b"", lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]],
)
def test_a_damaged_file(model, damage):
    model.write_bytes(damage(model.read_bytes()))
    with pytest.raises(bgsep.ModelError, match=r"camera\.safetensors is damaged"):
        bgsep.Separator.load(model)


def test_a_newer_file_a_foreign_file_and_no_file(model, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(model_file, "FORMAT_VERSION", 99)
        bgsep.Separator.load(model).save(model)
    with pytest.raises(bgsep.ModelError, match="newer bgsep"):
        bgsep.Separator.load(model)
    safetensors.numpy.save_file({"weight": np.zeros(3)}, model)
    with pytest.raises(bgsep.ModelError, match="not a bgsep model"):
        bgsep.Separator.load(model)
    with pytest.raises(bgsep.ModelError, match="No such file"):
        bgsep.Separator.load(model.with_name("missing"))


def test_another_frame_size(model):
    with pytest.raises(bgsep.FrameError, match="another frame size, 160x120, not 80x60"):
        bgsep.Separator.load(model).apply(np.zeros((60, 80, 3), np.uint8))


def test_a_failed_save_leaves_the_earlier_model_whole(model, monkeypatch):
    def fill_the_disk(path, data):
        with path.open("wb") as file:
            file.write(data[:99])
        raise OSError(28, "No space left on device")

    before = snapshot(model.parent)
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(bgsep.ModelError, match="No space left"):
        bgsep.Separator.load(model).save(model)
    assert snapshot(model.parent) == before


@pytest.mark.parametrize("name", ["default-1", "paper-1", "default-2", "paper-2", "default-3", "paper-3"])
def test_models_of_earlier_releases_still_open(name):
    """Never make these files anew. Each has seen `tiny_scene`, whose next frame it must still understand."""
    result = bgsep.Separator.load(KEPT_MODELS / f"{name}.safetensors").apply(tiny_scene(with_box=True))
    assert result.mask[6:14, 10:18].all()
    assert not result.mask[:, 22:].any()
    assert np.abs(result.background.astype(int) - tiny_scene())[:, 22:].mean() < 4


def test_a_model_that_was_kept_while_the_camera_moved_still_opens():
    """Never make this file anew. It has seen the first twelve frames of `panned_scene`."""
    frame = panned_scene(12)
    frame[15:30, 20:32] = 0, 0, 255
    result = bgsep.Separator.load(KEPT_MODELS / "moving-2.safetensors").apply(frame)
    assert result.camera.aligned
    assert result.camera.x == pytest.approx(1, abs=0.2)
    assert result.mask[16:29, 21:31].all()
    assert not result.mask[:, 36:].any()


def panned_scene(index):
    rows, columns = np.mgrid[:48, index : index + 64]
    return np.dstack([60 + ((rows // 5 * 37 + columns // 5) ** 2 * n) % 131 for n in (3, 5, 7)]).astype(
        np.uint8
    )


def tiny_scene(with_box=False):
    frame = np.dstack([np.add.outer(np.arange(20) * n, np.arange(28) * 2) + 50 for n in (1, 2, 3)]).astype(
        np.uint8
    )
    frame[5:15, 9:19] = 250 if with_box else frame[5:15, 9:19]
    return frame


def run(source, out, *flags):
    return main(
        ["run", str(source), "-o", str(out), "--outputs", "mask", "--format", "png", *map(str, flags)]
    )


def test_a_causal_run_split_in_two_gives_the_masks_of_one(tmp_path):
    frames, model = crossing(30, enters=0)[0], tmp_path / "model.safetensors"
    roi = write_still(tmp_path / "roi.png", np.tri(120, 160, 40, np.uint8) * 255)
    whole, first, second = (
        write_stills(tmp_path / f"in{n}", x) for n, x in enumerate([frames, frames[:13], frames[13:]])
    )
    flags = "--causal", "--roi", roi, "--sensitivity", 1.2, "--min-area", 20, "--absorb-after", "never"
    assert run(whole, tmp_path / "whole", *flags) == 0
    assert run(first, tmp_path / "first", *flags, "--save-model", model) == 0
    assert run(second, tmp_path / "second", "--load-model", model, "--save-model", model) == 0
    parts = read_stills(tmp_path / "first/mask") + read_stills(tmp_path / "second/mask")
    assert np.any(parts)
    assert np.array_equal(parts, read_stills(tmp_path / "whole/mask"))
    assert read_summary(tmp_path / "second")["config"]["absorb_after"] == "never"


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--save-model notes.txt", 1, "not a model; pass --overwrite"),
        ("--save-model nowhere/model", 1, "folder that can be written"),
        ("--plate small.png --save-model small.png --overwrite", 1, "would replace an input"),
        ("--load-model notes.txt", 1, "damaged"),
        ("--load-model camera.safetensors", 1, "another frame size"),
        ("--load-model camera.safetensors --plate small.png", 2, "give one of them"),
        ("--roi small.png", 1, "roi is 9x9"),
        ("--plate missing.png", 1, "missing.png does not exist"),
        ("--method mog2 --plate small.png", 2, "--plate is for the method bgsep"),
        ("--method mog2 --roi small.png", 1, "roi is 9x9"),
        ("--absorb-after soon", 2, "absorb_after must be"),
    ],
)
@pytest.mark.slow
def test_refusals_change_nothing(model, monkeypatch, capfd, flags, status, message):
    monkeypatch.chdir(model.parent)
    Path("notes.txt").write_text("mine")
    write_still(Path("small.png"), np.ones((9, 9), np.uint8))
    stills = write_stills(Path("stills"), crossing(2, 48, 64)[0])
    before = snapshot(model.parent)
    assert run(stills, "out", *flags.split()) == status
    assert message in capfd.readouterr().err
    assert snapshot(model.parent) == before
