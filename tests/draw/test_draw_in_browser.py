"""The page of `bgsep draw` in a real browser: draw, save, and run bgsep on what was saved."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from browser import Page, start_browser
from clips import ground, moving_square, read_summary, write_still, write_video
from scene_files import BAD, GOOD, SCENE, TEXT
from selenium.webdriver import Keys

from bgsep.cli import main
from bgsep.scene import Line, Scale, Scene, Zone, zone_of
from bgsep.scene_file import read_scene

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_empty_folder")]

ODD_NAME = '="入口" it\'s </script><img src=x> \\ #\u00a0{{a}}'


@pytest.fixture(scope="module")
def browser():
    with start_browser() as browser:
        yield browser


@pytest.fixture
def draw(browser):
    def draw(*flags, name="view.png", **screen):
        write_still(Path("view.png"), ground())
        assert main(["draw", name, "-o", "page.html", "--no-open", "--overwrite", *flags]) == 0
        pages.append(Page(browser, Path("page.html"), **screen))
        return pages[-1]

    pages = []
    yield draw
    assert pages[-1].errors() == []


def file_of(data, name="mine.toml"):
    Path(name).write_bytes(data)
    return Path(name)


def test_what_is_drawn_and_saved_runs_by_the_command_that_is_shown(draw, method, monkeypatch):
    write_video(Path("my clip's.mkv"), [ground()] * 10 + moving_square(40) + [ground()] * 10)
    page = draw(name="my clip's.mkv")
    assert not page.find("#save").is_enabled()
    page.choose("zones")
    page.click((50, 10), (90, 12), (70, 50), (50, 10))
    page.type(ODD_NAME)
    page.choose("lines")
    page.drag((60, -1), (62, 65))  # Beyond the picture, a point stays on its edge.
    page.choose("ignore")
    page.drag((0, 15), (45, 40))
    page.choose("scale")
    page.click((10, 55), (50, 55))
    assert "true length" in page.text("#problem") and not page.find("#save").is_enabled()
    page.type("2.5", Keys.ENTER)
    page.type("m")
    page.find("#file").clear()
    page.find("#file").send_keys("Jo's yard.toml")
    saved = page.save()
    assert read_scene(saved) == Scene(
        zones=(Zone(ODD_NAME, ((50, 10), (90, 12), (70, 50))),),
        lines=(Line("line1", ((60, 0), (62, 64))),),
        ignore=(zone_of("ignore1", [(0, 15), (45, 40)]),),
        scale=Scale(((10, 55), (50, 55)), 2.5, "m"),
        size=(96, 64),
    )

    monkeypatch.chdir(saved.parent)
    assert main([*shlex.split(page.text("#command"))[1:], "-o", "out"]) == 0
    assert read_summary(Path("out"))["scene"] == read_scene(saved).record()
    with Path("out/events.csv").open(encoding="utf-8", newline="") as file:
        assert [row["zone"] for row in csv.DictReader(file)] == [f"'{ODD_NAME}"]

    again = draw("--scene", str(saved))
    assert again.text("#marks .zones text") == ODD_NAME
    assert again.save().read_bytes() == saved.read_bytes()


def test_shapes_and_points_are_dragged_deleted_and_brought_back(draw):
    page = draw("--scene", str(file_of(GOOD["plain"])))
    page.drag((20, 4), (18, 14))  # It stops at the picture's edge.
    page.drag((48, 64), (70, 60))
    page.drag((90, 15), (92, 8))
    page.click((60, 25))
    page.drag((30.25, 27.5), (20, 40))  # the middle of a side
    page.click((10, 15), button=2)
    page.click((20, 50))
    page.type(Keys.DELETE)
    page.find("li.lines button").click()
    page.find("#undo").click()
    assert read_scene(page.save()) == SCENE._replace(
        zones=(Zone("entrée", ((92, 8), (50.5, 40), (20, 40))),),
        lines=(Line("gate", ((48, 0), (70, 60))),),
        ignore=(zone_of("clock", [(0, 10), (30, 18)]),),
        scale=None,
    )
    page.choose("lines")
    page.drag((5, 60), (30, 60))
    page.type("gate")
    assert 'named "gate"' in page.text("#problem") and not page.find("#save").is_enabled()


def test_points_are_the_same_at_any_zoom_window_and_pixel_ratio(draw):
    page, ends = draw(), ((41, 27), (55, 36))
    for window, pixel_ratio, zooms in (((1300, 800), 1, 0), ((520, 700), 2.5, 0), ((1000, 600), 1.25, 2)):
        page.resize(window, pixel_ratio)
        for _ in range(zooms):
            page.find("#zoom-in").click()
            page.drag((56, 24), (54, 25))  # This pans.
        page.choose("lines")
        page.drag(*ends)
    assert [line.points for line in read_scene(page.save()).lines] == [ends] * 3


def test_directions_are_named_as_bgsep_counts_them(draw):
    page = draw()
    for end in [(9, 2), (-9, 2), (9, 9), (9, -9), (2, 9), (2, -9), (-2, 9), (0, -9)]:
        line = Line("a", ((0, 0), end))
        (forth, way), (back, other) = page.browser.execute_script(
            "return directionsOf(arguments[0])", line.points
        )
        assert (forth, back) == line.directions
        assert way[line.is_level] > 0 and np.allclose(way, np.negative(other))
        assert np.dot(way, end) == pytest.approx(0)


def test_a_file_of_another_size_is_scaled_and_a_bad_one_leaves_the_drawing(draw):
    page = draw()
    assert "scaled from 192x128" in page.open(file_of(TEXT.replace("96, 64", "192, 128").encode()))
    assert "other proportions" in page.open(file_of(TEXT.replace("96, 64", "96, 54").encode(), "wide.toml"))
    assert "did you mean zones" in page.open(file_of(BAD["misspelt table"][0], "typo.toml"))
    assert read_scene(page.save()) == SCENE._replace(size=(192, 128)).fitted(96, 64)


def test_the_page_reads_and_refuses_the_same_files_as_bgsep(draw):
    script = """return arguments[0].map((hex) => {
        const bytes = Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));
        try { return sceneText(readScene(bytes).shapes); }
        catch (error) { if (error instanceof Fault) return null; throw error; }
    })"""
    files = GOOD | {name: data for name, (data, _) in BAD.items()}
    texts = draw().browser.execute_script(script, [data.hex() for data in files.values()])
    read = {
        name: text and read_scene(file_of(text.encode())) for name, text in zip(files, texts, strict=True)
    }
    assert read == dict.fromkeys(GOOD, SCENE) | dict.fromkeys(BAD)
