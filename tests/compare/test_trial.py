"""The parts of a comparison, each on its own."""

import io
from pathlib import Path

import numpy as np
import pytest
from clips import moving_square

from bgsep import load_config
from bgsep.compare.charts import LOOKS
from bgsep.compare.comparison import Sheet
from bgsep.compare.spools import PanelSpool, ReferenceSpool, panel_size
from bgsep.compare.standings import Row
from bgsep.compare.trial import MaskAgreement, Schedule, Series, line_up
from bgsep.images import luma_psnr
from bgsep.methods.table import MethodName
from bgsep.pipeline.job import Job
from bgsep.video.source import Size


def job_with(**settings):
    return Job(input=Path("in"), output=Path("out"), config=load_config("paper", **settings))


def test_each_row_sets_its_own_solver_and_keeps_the_other_settings():
    job = job_with(solver="iss", sampling=0.5, order="random", window=7, seed=3, mask_threshold=0.2)
    lineup = line_up(job, [MethodName.KNN, MethodName.BGSEP, MethodName.KNN], causal=False)
    configs = [contender.job.config for contender in lineup]
    assert [(config.solver, config.blocks, config.window) for config in configs[:5]] == [
        ("ipogd", 1, 7),
        *[("svrg", 4, 7)] * 2,
        *[("svrg", 8, 7)] * 2,
    ]
    assert [config.order for config in configs[1:5]] == ["cyclic", "random"] * 2
    assert configs[5:] == [load_config("default", seed=3, mask_threshold=0.2)] * 2
    assert [contender.job.method for contender in lineup[5:]] == ["bgsep", "knn"]


def test_every_method_has_a_look_of_its_own():
    assert len(set(LOOKS)) == len(LOOKS) >= len(line_up(job_with(), MethodName, causal=False))


@pytest.mark.parametrize(
    ("frames", "first_measured", "shown"),
    [(1, 1, [1]), (3, 2, [2, 3]), (60, 31, [40, 50, 60]), (1000, 101, [400, 700, 1000])],
)
def test_the_schedule(frames, first_measured, shown):
    schedule = Schedule(frames)
    assert (schedule.measured, schedule.shown) == (range(first_measured, frames + 1), shown)


def test_a_long_series_has_an_exact_mean_and_a_short_curve():
    series = Series(Schedule(10_001))
    for number in range(1, 10_002):
        series.add(number, 2 * number)
    numbers, values = series.curve
    assert series.mean == 101 + 10_001
    assert series.deviation == pytest.approx(np.std(2 * np.arange(101, 10_002), ddof=1))
    assert len(numbers) == 400
    assert values == pytest.approx(2 * numbers)


def test_masks_agree_by_their_f_measure():
    agreement, empty = MaskAgreement(), np.zeros((1, 4), np.uint8)
    agreement.add(empty, empty)
    assert agreement.value == 1
    agreement.add(np.uint8([[255, 255, 255, 0]]), np.uint8([[255, 0, 0, 0]]))
    assert agreement.value == 0.5


def test_the_reference_comes_back_exactly_each_time():
    frames = np.random.default_rng(0).integers(0, 256, (5, 2, 37, 51), dtype=np.uint8)
    spool = ReferenceSpool(io.BytesIO(), Size(51, 37))
    for luma, mask in frames:
        spool.write(luma, mask)
    for _ in range(2):
        np.testing.assert_array_equal(list(spool.read()), frames)


def test_a_still_reference_takes_little_disk():
    file, luma = io.BytesIO(), np.random.default_rng(0).integers(0, 256, (200, 300), dtype=np.uint8)
    spool = ReferenceSpool(file, Size.of(luma))
    for _ in range(50):
        spool.write(luma, np.zeros_like(luma))
    assert file.tell() < 2 * luma.size


def test_panels_come_back_in_order():
    pictures = moving_square(30)
    spool = PanelSpool(io.BytesIO(), Size.of(pictures[0]))
    for picture in pictures:
        spool.write(picture)
    spool.finish()
    assert min(luma_psnr(*pair) for pair in zip(pictures, spool.read(), strict=True)) > 35


@pytest.mark.parametrize("frame", [(1, 1), (51, 37), (3840, 2160), (1080, 1920), (4000, 3), (3, 4000)])
@pytest.mark.parametrize("cells", [7, 12])
def test_any_frame_gives_a_grid_whose_cells_do_not_overlap(frame, cells):
    size = panel_size(Size(*frame))
    grid = Sheet(cells, size)
    for cell in range(cells):
        grid.show(cell, np.zeros((size.height, 2 * size.width, 3), np.uint8))
    assert (grid.canvas[..., 0] == 0).sum() == cells * 2 * size.width * size.height
    assert not any(side % 2 or side > 2560 for side in (*size, *grid.size))


def test_the_manual_explains_every_column():
    manual = (Path(__file__).parents[2] / "docs" / "compare.md").read_text(encoding="utf-8")
    assert [column for column in Row._fields if f"`{column}`" not in manual] == []
