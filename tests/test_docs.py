"""The manual's examples run, its reference matches the program, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer
from clips import ground, moving_square, square_mask, write_still, write_stills, write_video
from symptoms import SYMPTOMS

import bgsep
from bgsep.cli import main
from bgsep.cli.app import app
from bgsep.methods.keyframe.tuning import ABSORB_SECONDS
from bgsep.scene_file import read_scene
from bgsep.video.source import DEFAULT_FPS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Left out: placeholders, and what needs a camera, a stream or a cluster. Those have tests of their own.
NOT_RUNNABLE = r"NAME|://|^bgsep run (0|-)( |$)|vtest"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = (shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines())
    return [
        words[1:]
        for words in lines
        if words[:1] == ["bgsep"] and not re.search(NOT_RUNNABLE, " ".join(words))
    ]


def pages_with(examples):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
    )


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A working folder with small stand-ins for the inputs that the examples name."""
    monkeypatch.chdir(tmp_path)
    frames = moving_square(8)
    for folder in ("data", "footage"):
        Path(folder).mkdir()
    for name in ("clip.mp4", "data/parking_lot.mp4", "footage/a.avi"):
        write_video(Path(name), frames, codec="libx264", times_ms=[17_000 * i for i in range(len(frames))])
    write_stills(Path("stills"), frames)
    write_still(Path("empty_scene.png"), ground())
    Path("clip_scene.toml").write_text(
        "[zones]\nleft = [[0, 0], [48, 64]]\n[lines]\nmid = [[48, 0], [48, 64]]"
    )
    monkeypatch.setattr("webbrowser.open", lambda address: False)
    Path("truth").mkdir()
    write_video(Path("truth/background.mp4"), [ground()] * len(frames), codec="libx264")
    write_stills(Path("truth/mask"), map(square_mask, range(len(frames))))
    for sequence in (Path("dataset2014/baseline/highway"), Path("dataset2014/shadow/station")):
        for folder in ("input", "groundtruth"):
            (sequence / folder).mkdir(parents=True)
        for index, frame in enumerate(frames):
            write_still(sequence / f"input/in{index + 1:06}.jpg", frame)
            write_still(sequence / f"groundtruth/gt{index + 1:06}.png", square_mask(index))


@pages_with(commands)
@pytest.mark.slow
def test_commands(page, desk):
    for words in commands(page):
        one_worker = ["--jobs", "1"] if words[0] in ("batch", "evaluate") else []
        few_steps = ["--steps", "10"] if words[0] == "demo" else []
        assert main([*words, "--overwrite", *one_worker, *few_steps]) == 0, words
    if page.parent.name == "guides":  # A guide's Python reads what its commands wrote.
        exec("\n".join(blocks(page, "python")), {})


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "docs/python.md"], ids=lambda page: page.name)
def test_python(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    Path("data/parking_lot.mp4").write_bytes((ROOT / "data/parking_lot.mp4").read_bytes())
    exec("\n".join(blocks(page, "python")), names := {})
    assert names["result"].background.shape == (270, 480, 3)


@pages_with(lambda page: blocks(page, "toml"))
def test_configs(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "mine.toml").write_text(text)
        if re.search(r"^\[", text, re.MULTILINE):  # Only a scene file has tables.
            assert not read_scene(tmp_path / "mine.toml").is_empty
        else:
            assert bgsep.load_config(tmp_path / "mine.toml") != bgsep.load_config()


def test_every_setting_is_explained():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    keys = {key for preset in ("default", "paper") for key in bgsep.load_config(preset).model_dump()}
    assert {key for key in keys if f"`{key}`" not in page} == set()


def flags_in(text):
    return re.findall(r"--[a-z][a-z-]*", text)


def option_rows(text):
    """The first two cells of each row of a table of options."""
    return re.findall(r"^\| (`-.*?) \|(.*?)\| ", text, re.MULTILINE)


def section(page, heading):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return text.partition(f"\n## {heading}")[2].partition("\n## ")[0] if heading else text


def options_of(command):
    parameters = typer.main.get_command(app).commands[command].params
    return {
        flag: p for p in parameters for flag in flags_in(" ".join(p.opts + p.secondary_opts)) if not p.hidden
    }


def test_the_reference_and_the_help_list_the_same_flags_in_the_same_order(capsys):
    assert main(["run", "--help"]) == 0
    helped = {
        heading: flags_in(" ".join(re.findall(r"^  (-.*?)(?:  |$)", lines, re.MULTILINE)))
        for heading, lines in re.findall(r"^(\w.*):\n((?: .*\n)+)", capsys.readouterr().out, re.MULTILINE)
    }
    assert (helped.pop("Arguments"), helped.pop("Other")) == ([], ["--help"])
    topics = section("commands.md", "`bgsep run").split("\n### ")[1:]
    written = [(t.partition("\n")[0], flags_in(" ".join(cell for cell, _ in option_rows(t)))) for t in topics]
    assert written == list(helped.items())
    most_used = ["--output", "--outputs", "--plate", "--sensitivity", "--min-area", "--refine", "--no-refine"]
    assert written[0] == ("Most used", most_used)


def test_the_reference_has_the_programs_values_and_defaults(capsys):
    assert main(["run", "--help"]) == 0
    helped, options = capsys.readouterr().out, options_of("run")
    # For these three, the program's own default stands for a value that it works out later.
    resolved = {"absorb_after": ABSORB_SECONDS, "sampling": 1, "fps": DEFAULT_FPS}
    defaults = bgsep.load_config().model_dump() | resolved
    for cell, shown in option_rows(section("commands.md", "`bgsep run")):
        for flag, values in re.findall(r"`(--[a-z-]+) (.*?)`", cell.replace("\\|", "|")):
            assert re.search(rf"{flag} [<[]?{re.escape(values)}[>\]]?\s", helped), flag
        option = options[flags_in(cell)[0]]
        default = defaults.get(option.name, option.default)
        if default is not None and default is not False:
            assert (f"`{default:g}`" if isinstance(default, float) else f"`{default}`") in shown, cell


@pytest.mark.parametrize(
    ("command", "page", "heading", "inherits"),
    [
        ("compare", "compare.md", "`bgsep compare", False),
        ("batch", "batch.md", "", True),
        ("evaluate", "compare.md", "`bgsep evaluate", True),
        ("draw", "measures.md", "`bgsep draw", False),
        ("plate", "patching.md", "`bgsep plate", False),
        ("demo", "commands.md", "`bgsep demo", False),
        ("doctor", "devices.md", "`bgsep doctor", False),
    ],
)
def test_the_other_commands_flags_are_all_in_the_manual(command, page, heading, inherits):
    text, offered = section(page, heading), options_of(command).keys()
    assert offered <= {*flags_in(text), *(options_of("run") if inherits else ())}
    assert offered >= {flag for cell, _ in option_rows(text) for flag in flags_in(cell)}


def test_each_cure_is_the_one_that_its_picture_was_made_with():
    parts = section("troubleshooting.md", "").split("](pictures/")[1:]
    cures = {part.partition(".")[0]: re.search(r"\*\*`(.*?)`\*\*", part)[1] for part in parts}
    assert cures == {name: it.cure.removeprefix(it.flags).strip() for name, it in SYMPTOMS.items()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
