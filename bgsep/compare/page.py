"""report.html."""

import os
import platform
from collections.abc import Sequence
from pathlib import Path

from bgsep.compare import plots
from bgsep.compare.footage import Footage
from bgsep.compare.table import Row, as_text, pace
from bgsep.compare.trial import Strip, Trial
from bgsep.files import absolute
from bgsep.pipeline.summary import loaded_versions
from bgsep.report.page import render_page
from bgsep.report.pictures import picture_uri

_SET_BY_EACH_ROW = {"solver", "sampling", "order", "growth_rate"}


def write_report(
    path: Path, footage: Footage, trials: Sequence[Trial], rows: Sequence[Row], warnings: Sequence[str]
) -> None:
    job, schedule = trials[0].contender.job, footage.schedule
    strips = {
        number: [[picture_uri(picture) for picture in trial.strips[number]] for trial in trials]
        for number in schedule.shown
    }
    values = {
        "name": absolute(Path(str(job.input))).name,
        "truth": job.true_background,
        "source": footage.source,
        "schedule": schedule,
        "warnings": warnings,
        "rows": rows,
        "columns": as_text(rows),
        "paces": [pace(row) for row in rows],
        "looks": plots.LOOKS,
        "quality_against_speed": plots.quality_against_speed(rows),
        "psnr_over_time": plots.psnr_over_time(trials, schedule),
        "layers": Strip._fields,
        "strips": strips,
        "settings": job.config.model_dump(exclude=_SET_BY_EACH_ROW),
        "machine": f"{platform.system()} on {platform.machine()}, {os.cpu_count()} logical cores",
        "versions": loaded_versions(),
    }
    path.write_bytes(render_page("bgsep.compare", "report.html", values))
