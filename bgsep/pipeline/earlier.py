"""Read what the last run in a folder says that it wrote, whichever release it was and however it ended."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from bgsep.outputs.places import Account, Format
from bgsep.outputs.table import OUTPUTS


def read_account(record: Path, frame_log: Path, clip_list: Path) -> Account | None:
    """`record` is a summary, or the mark of an unfinished run. None if it is missing, or is neither."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        run: dict[str, Any] = json.loads(record.read_bytes())
        places = [OUTPUTS[name].place(Format(run["format"])) for name in run["outputs"] if name in OUTPUTS]
        recorded = record.stat().st_mtime
        if "status" in run:
            clips = None if run.get("clips") is None else frozenset(run["clips"])
            counts = int(run["frames"]), int(run.get("events") or 0)
            began = recorded - run["seconds"]
            return Account(places, *counts, clips, run["status"] != "failed", began, recorded)
        rows = _count_rows(frame_log)
        if "bgsep" not in run:  # Earlier releases began by removing every numbered file.
            return Account(places, rows, 0, None, False, -math.inf, recorded)
        return Account(places, rows, 0, frozenset(listed_clips(clip_list)), False, recorded, recorded)
    return None


def listed_clips(clip_list: Path) -> list[str]:
    with suppress(OSError):
        return list(dict.fromkeys(clip_list.read_text("utf-8", "replace").split()))
    return []


def _count_rows(frame_log: Path) -> int:
    with suppress(OSError), frame_log.open("rb") as log:
        return max(sum(1 for _ in log) - 1, 0)
    return 0
