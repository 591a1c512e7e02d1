"""A stabiliser and its model as the counters and arrays of a model file. model_file.py lists them."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsep.methods.camera.canvas import Ground
from bgsep.methods.camera.stabiliser import Course, Stabiliser
from bgsep.methods.camera.tracker import Landmarks
from bgsep.methods.camera.view import Box
from bgsep.methods.camera.watch import CameraWatch, Doubts, ReferenceView
from bgsep.methods.grid import Grid

Arrays = dict[str, NDArray[Any]]

_POSES = ("pose", "first_pose", "resting_pose")
_TILE_PARTS = ("picture", "known", "pose")
_REFERENCE_PARTS = ("picture", "unusable", "places", "patches")


def export(stabiliser: Stabiliser[Any]) -> tuple[dict[str, Any], Arrays]:
    counters, arrays = stabiliser.model.state().export()
    course = asdict(stabiliser.course)
    arrays |= {name: course.pop(name) for name in _POSES}
    canvas = stabiliser.grid.frame_shape
    counters["camera"] = {"course": course, "canvas": canvas, "tiles": len(stabiliser.tiles)}
    for i, tile in enumerate(stabiliser.tiles):
        arrays |= {f"tile{i}_{part}": getattr(tile, part) for part in _TILE_PARTS}
        arrays[f"tile{i}_cells"] = np.concatenate(
            [tile.learnt[name] for name, _ in stabiliser.model.learnt_planes]
        )
    if landmarks := stabiliser.landmarks:
        arrays |= {"reference": landmarks.picture, "corners": landmarks.corners}
    elif watch := stabiliser.watch:
        counters["camera"]["doubts"] = asdict(watch.doubts)
        arrays |= _watch_arrays(watch)
    if stabiliser.plate is not None:
        arrays["first_plate"] = stabiliser.plate
    return counters, arrays


def _watch_arrays(watch: CameraWatch) -> Arrays:
    """A reference's corners are left out, as they follow from its picture."""
    arrays = {f"watch_{part}": getattr(watch.reference, part) for part in _REFERENCE_PARTS}
    arrays["watch_candidate"] = watch.candidate.picture if watch.candidate else None
    return {name: array for name, array in arrays.items() if array is not None}


def restore(stabiliser: Stabiliser[Any], counters: dict[str, Any], arrays: Arrays) -> bool:
    """Put what `export` gave into a new stabiliser. Returns False if it does not fit."""
    try:
        _restore_camera(stabiliser, counters["camera"], arrays)
    except (LookupError, TypeError, ValueError):
        return False
    state = stabiliser.model.state()
    if not state.fits(counters, arrays):
        return False
    state.restore(counters, arrays)
    stabiliser.model.resume()
    stabiliser.resume()
    return True


def _restore_camera(stabiliser: Stabiliser[Any], camera: dict[str, Any], arrays: Arrays) -> None:
    poses, scale = {name: arrays[name].reshape(3, 3) for name in _POSES}, stabiliser.grid.scale
    stabiliser.course = Course(**camera["course"] | poses | {"box": Box(*camera["course"]["box"])})
    if stabiliser.course.has_moved:
        stabiliser.grid = Grid(tuple(camera["canvas"]), scale) if "reference" in arrays else stabiliser.grid
        stabiliser.model = stabiliser.model.successor(stabiliser.grid, None)
    for i in range(camera["tiles"]):
        names, counts = zip(*stabiliser.model.learnt_planes, strict=True)
        learnt = dict(zip(names, np.split(arrays[f"tile{i}_cells"], np.cumsum(counts)[:-1]), strict=True))
        stabiliser.tiles.append(
            Ground(learnt=learnt, **{part: arrays[f"tile{i}_{part}"] for part in _TILE_PARTS})
        )
    if "reference" in arrays:
        stabiliser.landmarks = Landmarks(arrays["reference"], arrays["corners"], scale)
    elif "doubts" in camera and stabiliser.camera != "fixed":
        reference = ReferenceView(arrays["watch_picture"], scale, arrays.get("watch_unusable"))
        reference.places, reference.patches = arrays["watch_places"], arrays["watch_patches"]
        watch = stabiliser.watch_with(reference)
        watch.doubts = Doubts(**camera["doubts"])
        if "watch_candidate" in arrays and not stabiliser.is_frozen:
            watch.candidate = ReferenceView(arrays["watch_candidate"], scale)
    stabiliser.plate = arrays.get("first_plate")
