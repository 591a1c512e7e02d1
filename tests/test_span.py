"""--start and --end."""

import numpy as np
import pytest
from clips import BrightIsForeground, ground, moving_square, read_log, read_summary, write_stills, write_video

from bgsep.cli import main
from bgsep.errors import ConfigError
from bgsep.pipeline import methods
from bgsep.span import Span, parse_span


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), (" 1.5", 1.5), (".5", 0.5), ("1:30", 90), ("90:00.25", 5400.25), ("1:02:03", 3723)],
)
def test_times_are_read(text, seconds):
    assert parse_span(text, None) == Span(seconds)


@pytest.mark.parametrize("text", ["", "-1", "nan", "inf", "1:60", "1:60:00", "1:", "1,5", "1:2:3:4", "5s"])
def test_other_forms_are_refused(text):
    with pytest.raises(ConfigError, match="--end must be seconds, mm:ss"):
        parse_span(None, text)


def test_an_end_before_the_start_is_wrong_usage(capsys):
    assert main(["run", "clip.mp4", "--start", "0:10", "--end", "5"]) == 2
    assert "must be later than the start" in capsys.readouterr().err


@pytest.mark.parametrize("write_truth", [write_video, write_stills])
def test_reading_ahead_and_the_truth_follow_the_part(tmp_path, monkeypatch, write_truth):
    frames, method = moving_square(12), BrightIsForeground(read_ahead_frames=50)
    monkeypatch.setattr(methods, "make_method", lambda *_: method)
    truth = write_truth(tmp_path / "truth.mkv", [ground() * (4 <= index < 9) for index in range(12)])
    clip, out = write_video(tmp_path / "clip.mkv", frames), tmp_path / "out"
    flags = ["--start", "0.4", "--end", "0:00.9", "--true-background", str(truth), "--outputs", "none"]
    assert main(["run", str(clip), "-o", str(out), *flags]) == 0
    np.testing.assert_array_equal(method.studied, frames[4:9])
    assert [float(row["time_s"]) for row in read_log(out)] == [0, 0.1, 0.2, 0.3, 0.4]
    summary = read_summary(out)
    assert (summary["start_s"], summary["end_s"], summary["mean_background_psnr"]) == (0.4, 0.9, 100)
