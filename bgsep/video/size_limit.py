"""The largest frame that is read."""

from pathlib import Path

from bgsep.errors import InputError
from bgsep.video.source import Size

MAX_SIDE = 16_384  # the most that the H.264 encoder takes
MAX_PIXELS = 16_384 * 8_192  # four times 8K


def check_size(size: Size, path: Path | str) -> None:
    if max(size) > MAX_SIDE or size.width * size.height > MAX_PIXELS:
        raise too_large(path, f"is {size}")


def too_large(path: Path | str, fault: str) -> InputError:
    return InputError(
        f"{path} {fault}, and the limit is {MAX_SIDE} pixels a side and {MAX_PIXELS // 10**6} million "
        "in all; scale it down first."
    )
