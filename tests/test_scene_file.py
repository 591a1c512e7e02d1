"""The shapes of a scene, and the reading of scene files and configs as people type them."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scene_files import BAD, GOOD, SCENE, TEXT

from bgsep import Config, ConfigError, load_config
from bgsep.scene import Line, Scene, parse_lines, parse_zones
from bgsep.scene_file import read_scene


@pytest.fixture(scope="module")
def file_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenes") / "mine.toml"

    def write(data):
        path.write_bytes(data)
        return path

    return write


@pytest.mark.parametrize("name", GOOD)
def test_every_spelling_gives_the_same_scene(file_of, name):
    assert read_scene(file_of(GOOD[name])) == SCENE


@pytest.mark.parametrize("name", BAD)
def test_a_fault_is_one_short_sentence_that_names_the_file(file_of, name):
    data, message = BAD[name]
    with pytest.raises(ConfigError, match=f"mine.toml.*{message}") as caught:
        read_scene(file_of(data))
    sentence = str(caught.value).partition("mine.toml")[2]
    assert sentence.isprintable() and sentence.endswith(".") and len(sentence) < 200


@pytest.mark.parametrize("name", ["deep", "dotted", "long number", "large"])
def test_a_config_has_the_same_limits(file_of, name):
    with pytest.raises(ConfigError, match=BAD[name][1]):
        load_config(file_of(BAD[name][0]))


def test_the_limit_of_depth_is_exact_and_spares_names(file_of):
    for depth, message in ((16, "size must be"), (17, "nested too deeply")):
        with pytest.raises(ConfigError, match=message):
            read_scene(file_of(b"size = " + b"[" * depth + b"]" * depth))
    name = "#" + "[." * 40
    assert read_scene(file_of(f"zones.'{name}' = [[0, 0], [9, 9]]".encode())).zones[0].name == name


def test_what_is_no_file_is_refused(tmp_path):
    for path, message in (
        (tmp_path / "no.toml", "does not exist"),
        (tmp_path, "Cannot read"),
        ({}, "not dict"),
    ):
        with pytest.raises(ConfigError, match=message):
            read_scene(path)


def test_shapes_and_the_scale_follow_another_size():
    doubled = SCENE.fitted(192, 128)
    assert doubled.lines[0].points == ((96, 0), (96, 128))
    assert (doubled.zones[0].points[2], doubled.ignore[0].points[2]) == ((101, 80), (60, 16))
    assert (SCENE.scale.units_per_pixel, doubled.scale.units_per_pixel) == (0.5, 0.25)
    assert SCENE._replace(size=None).fitted(500, 100) == SCENE._replace(size=(500, 100))
    assert SCENE._replace(size=(1280, 720)).fitted(854, 480).size == (854, 480)
    with pytest.raises(ConfigError, match=r"96x64 picture.*96x54 one has other proportions"):
        SCENE.fitted(96, 54)


def test_a_live_input_that_never_had_a_size_leaves_the_scene_as_it_is():
    assert (Scene().fitted(0, 0), SCENE.fitted(0, 0)) == (Scene(), SCENE)


def test_only_shapes_of_one_kind_cannot_share_a_name():
    assert len(SCENE.joined(parse_zones(["gate=0,0,9,9"]), ()).zones) == 2
    with pytest.raises(ConfigError, match="2 lines are named 'gate'"):
        SCENE.joined((), parse_lines(["gate=0,0,9,9"]))


@pytest.mark.parametrize(("end", "first"), [((9, 2), "down"), ((9, -9), "down"), ((-2, 9), "right")])
def test_a_lines_directions_do_not_depend_on_which_end_is_first(end, first):
    assert Line("a", ((0, 0), end)).directions[0] == Line("a", (end, (0, 0))).directions[0] == first


CONFIG = 'preset = "default"\nwindow = 7\nsampling = "1/8"\nabsorb_after = "never"\nsensitivity = 2\n'
PIECES = st.binary(max_size=4) | st.sampled_from(
    [
        *(bytes([sign]) for sign in b"[]{}\"'\\#=,.\n-e0"),
        b'"""',
        b"nan",
        b"1979-05-27",
        b"9" * 400,
        b"[" * 999,
    ]
)
VALUES = st.sampled_from(["[]", "{}", "[[]]", "{a = 1}", "true", '""', "-1", "1e308", "07:32:00", "9" * 400])


@st.composite
def damaged(draw):
    lines = draw(st.sampled_from([TEXT, CONFIG])).splitlines()
    index = draw(st.integers(0, len(lines) - 1))
    lines[index] = f"{lines[index].partition('=')[0].strip('[]')} = {draw(VALUES)}"
    data = bytearray("\n".join(lines).encode())
    for at, length, piece in draw(
        st.lists(st.tuples(st.integers(0, 230), st.integers(0, 3), PIECES), max_size=2)
    ):
        data[at : at + length] = piece
    return bytes(data)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(data=st.binary() | st.lists(PIECES).map(b"".join) | damaged())
def test_any_bytes_give_a_value_or_a_config_error(file_of, data):
    path = file_of(data)
    for read, kind in ((read_scene, Scene), (load_config, Config)):
        with suppress(ConfigError):
            assert isinstance(read(path), kind)
