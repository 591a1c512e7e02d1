from pathlib import Path

import pytest

from bgsep import ConfigError, load_config


@pytest.fixture
def load_text(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "mine.toml", **overrides)

    return load


def test_the_paper_preset_has_the_papers_values():
    c = load_config("paper")
    assert (c.mu_l, c.mu_s, c.lambda_l, c.lambda_s, c.alpha_l, c.alpha_s) == (0.005, 2, 100, 0.034, 0.2, 0.2)


@pytest.mark.parametrize("name", ["default", "paper"])
def test_a_copy_of_a_preset_is_that_preset(name):
    assert load_config(Path(__file__).parents[1] / f"configs/{name}.toml") == load_config(name)


def test_a_file_overrides_its_preset_and_overrides_win(load_text):
    config = load_text('preset = "paper"\nwindow = 7\nseed = 1\nlambda_l = 5', seed=2)
    assert (config.window, config.seed, config.lambda_l, config.mu_s) == (7, 2, 5, 2)
    assert load_text("window = 7").preset == "default"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_files_as_windows_saves_them(load_text, encoding):
    assert load_text("# caméra\r\nwindow = 7\r\n", encoding).window == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windw = 3", r"unknown key windw \(did you mean window\?\).* allows .*rank"),
        ("mu_l = 1", 'it needs preset = "paper"'),
        ('window = "big"', "window must be a whole number from 4 to 256, not 'big'"),
        ("window = 2.5", "window must be a whole number"),
        ("causal = 1", "causal must be true or false"),
        ("outlier_level = nan", "outlier_level must be a number above 0"),
        ('preset = "fast"', 'preset must be "default" or "paper"'),
        ("sampling = 0", "sampling must be a share"),
        ('sampling = "1/0"', "sampling must be a share"),
        ('preset = "paper"\nalpha_l = 0.3\nalpha_s = 0.3', "alpha_l .* unstable.* below 0.293"),
        ("window = ", "not valid TOML"),
        ("preset = paper", 'put text in quotes, like "paper"'),
        ('sampling = "1e999999999"', "sampling must be a share"),
        ("[zones]\ndoor = [[0, 0], [9, 9]]", "holds a scene, not settings; give it as --scene"),
    ],
)
def test_errors_name_the_file_the_key_and_what_is_allowed(load_text, text, message):
    with pytest.raises(ConfigError, match=f"mine.toml.*{message}"):
        load_text(text)


def test_no_break_spaces_pasted_from_a_web_page_are_spaces(load_text):
    assert load_text("\u00a0window\u00a0=\u00a07").window == 7


def test_utf16_with_no_mark_says_how_to_save_it(load_text):
    with pytest.raises(ConfigError, match="save it as UTF-8"):
        load_text("window = 7", "utf-16-le")


def test_a_step_just_inside_the_limit_is_taken():
    assert load_config("paper", alpha_l=0.29, alpha_s=0.29).alpha_l == 0.29


def test_a_missing_file_lists_the_presets():
    with pytest.raises(ConfigError, match=r"papr is neither a file nor a preset \(default, paper\)"):
        load_config("papr")


@pytest.mark.parametrize(
    ("settings", "solver", "blocks"),
    [
        ({}, "ipogd", 1),
        ({"sampling": 0.25}, "svrg", 4),
        ({"sampling": "12.5%"}, "svrg", 8),
        ({"sampling": "1/8"}, "svrg", 8),
        ({"sampling": "0.3"}, "svrg", 3),
        ({"solver": "svrg"}, "svrg", 8),
        ({"solver": "ipogd", "sampling": 0.25}, "ipogd", 1),
    ],
)
def test_solver_and_sampling_imply_each_other(settings, solver, blocks):
    config = load_config(**settings).resolved()
    assert (config.solver, config.blocks, config.sampling) == (solver, blocks, 1 / blocks)
