"""Write and read a saved model: one safetensors file with a checksum. docs/python.md lists its metadata.

W is the length of the window, and r the number of values in a frame. The arrays of both presets:
    frames: the window M, W x r.
    roi, first_plate: the region, and the plate as it was given, if there are any.
    pose, first_pose, resting_pose: homographies to the canvas, from the last frame, the first, and the one in
        which the camera last stirred.
    reference, corners: what frames are located by, while they are being aligned.
    watch_*: what frames are compared with, while the camera stands.
    tile0_* and so on: ground that has gone out of view.

Of `paper`:
    low, sparse, grams: L and S, W x r, and each block's Gram matrix.
    front, waiting: each row's latest value of L, and how many columns each block has yet to fill in from it.
    mean, mean_counts: the mean of the aligned frames, under --camera moving.

Of `default`:
    pictures, weights: the factors of L.
    next_basis, key_light, gram, factors: a step that is under way.
    plate, plate_luma: the plate, or else the scene before this one, as planes and on the grid.
    noise, flicker, unrest, still_counts, checked_luma: what is known of each grid cell.
    unknown, hidden: the cells of the canvas that no frame has shown, and those that the last one did not.
    mix, gridded, expected, grades, grades_before, objects, taken: what the last frame showed.

A change to these, to the counters or to the size of the grid needs a new format version and a migration.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from bgsep.config import Config, load_config
from bgsep.errors import ConfigError, ModelError
from bgsep.files import replacing

FORMAT = "bgsep-model"
FORMAT_VERSION = 3


@dataclass(frozen=True)
class SavedModel:
    """The content of a model file. `counters` holds the method's small state as JSON, `arrays` the rest."""

    config: Config
    fps: float
    frame_shape: tuple[int, ...]
    counters: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def write_model(path: Path, model: SavedModel) -> None:
    """Write the model whole or not at all, replacing any file at `path`. Raises `ModelError`."""
    metadata = {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "config": model.config.model_dump_json(),
        "fps": json.dumps(model.fps),
        "frame_shape": json.dumps(model.frame_shape),
        "counters": json.dumps(model.counters),
    }
    arrays = {name: np.ascontiguousarray(array) for name, array in model.arrays.items()}
    data = safetensors.numpy.save(arrays, metadata | {"crc32": _checksum(metadata, arrays)})
    try:
        with replacing(path) as draft:
            draft.write_bytes(data)
    except (OSError, ValueError) as error:
        raise ModelError(f"Cannot write the model {path}: {getattr(error, 'strerror', error)}.") from None


def read_model(path: Path) -> SavedModel:
    """Read a model and verify its checksum. Raises `ModelError`."""
    with _opened(path) as (file, metadata):
        arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if metadata.pop("crc32") != _checksum(metadata, arrays):
            raise ModelError(f"The model {path} is damaged: its checksum is wrong.")
        fps, shape, counters = (json.loads(metadata[key]) for key in ("fps", "frame_shape", "counters"))
        model = SavedModel(_config(metadata), fps, tuple(shape), counters, arrays)
        for migrate in (_from_format_1, _from_format_2)[int(metadata["format_version"]) - 1 :]:
            migrate(model)
        return model


def _from_format_1(model: SavedModel) -> None:
    """It knew only a fixed camera, regular frames and the usual contrast. A check measures the rest."""
    course = {"box": [0, 0, *model.frame_shape[1::-1]], "has_moved": False}
    model.counters["camera"] = {"course": course, "canvas": model.frame_shape, "tiles": 0}
    model.arrays.update({name: np.eye(3) for name in ("pose", "first_pose", "resting_pose")})
    if model.config.preset == "default":
        model.counters.update(unit=1.0, black=0.0, pace=1.0, unchecked_frames=0.0, has_just_checked=True)
        empty = np.zeros_like(model.arrays["objects"])
        model.arrays.update(unknown=empty, hidden=empty, unrest=empty.astype(np.float32))


def _from_format_2(model: SavedModel) -> None:
    model.counters["blurred_checks"] = 0


def read_model_roi(path: Path) -> NDArray[Any] | None:
    """Read only a model's region of interest. Raises `ModelError`."""
    with _opened(path) as (file, _):
        return file.get_tensor("roi") if "roi" in file.keys() else None  # noqa: SIM118


def read_model_config(path: Path) -> Config:
    """Read only a model's settings, without its arrays. Raises `ModelError`."""
    with _opened(path) as (_, metadata):
        return _config(metadata)


def _config(metadata: dict[str, str]) -> Config:
    values = json.loads(metadata["config"])
    return load_config(values["preset"], **values)  # a setting added since then takes its preset's value


def _checksum(metadata: dict[str, str], arrays: dict[str, NDArray[Any]]) -> str:
    checksum = zlib.crc32(json.dumps(metadata, sort_keys=True).encode())
    for name in sorted(arrays):
        checksum = zlib.crc32(arrays[name].data, checksum)
    return f"{checksum:08x}"


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, dict[str, str]]]:
    """Yield the open file and its metadata. Damage found here or in the block raises `ModelError`."""
    try:
        path.open("rb").close()  # safetensors' own errors do not name the cause
        with safetensors.safe_open(path, "numpy") as file:
            metadata = dict(file.metadata() or {})
            if metadata.get("format") != FORMAT:
                raise ModelError(f"{path} is a safetensors file, but not a bgsep model.")
            if (version := int(metadata["format_version"])) > FORMAT_VERSION:
                raise ModelError(
                    f"The model {path} is from a newer bgsep (format {version}; this one reads up to "
                    f"{FORMAT_VERSION}): upgrade bgsep."
                )
            yield file, metadata
    except OSError as error:
        raise ModelError(f"Cannot read the model {path}: {error.strerror or error}.") from None
    except (safetensors.SafetensorError, ConfigError, LookupError, TypeError, ValueError):
        raise ModelError(f"The model {path} is damaged, or is not a bgsep model.") from None
