"""NumPy arrays, and the formats that bgsep does not read."""

import gzip
import io
import zipfile

import numpy as np
import PIL.Image
import pytest
from clips import moving_square
from encoded import images

from bgsep.errors import InputError
from bgsep.span import Span
from bgsep.video.opening import open_source
from bgsep.video.stills import stack as arrays

BGR = np.array(moving_square(7))
RGB, GREY = BGR[..., ::-1], BGR[..., 1]
SHOWN_GREY = np.stack([GREY] * 3, axis=-1)
KINDS = {
    "grey": (GREY, SHOWN_GREY),
    "one channel": (GREY[..., None], SHOWN_GREY),
    "RGB": (RGB, BGR),
    "RGBA": (np.concatenate([RGB, GREY[..., None]], -1), BGR),
    "channels first": (np.moveaxis(RGB, 3, 1), BGR),
    "channels before time": (np.moveaxis(RGB, 3, 0), BGR),
    "a batch of one": (RGB[None], BGR),
    "Fortran order": (np.asfortranarray(RGB), BGR),
    "big-endian": ((GREY * np.uint16(256) + (GREY // 2 + 64)).astype(">u2"), SHOWN_GREY),
    "bool": (GREY > 128, (SHOWN_GREY > 128) * np.uint8(255)),
    "float to 1": (RGB / 255, BGR),
    "half": ((RGB / 255).astype(np.float16), BGR),
    "float to 255": (RGB.astype(np.float32), BGR),
    "int64": (GREY.astype(np.int64), SHOWN_GREY),
    "one grey frame": (GREY[0], SHOWN_GREY[:1]),
    "one colour frame": (RGB[0], BGR[:1]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "clip.npy"


@pytest.mark.parametrize("kind", KINDS)
def test_every_frame_is_read(path, kind, monkeypatch):
    monkeypatch.setattr(arrays, "_BLOCK_BYTES", 3 * RGB[0].nbytes)
    stored, shown = KINDS[kind]
    np.save(path, stored)
    source = open_source(path)
    found = images(source)
    np.testing.assert_array_equal(found, shown, strict=True)
    assert all(image.flags.c_contiguous and image.flags.writeable for image in found)
    assert source.warnings == []


def test_a_part_of_an_array_that_is_cut_short(path):
    np.save(path, RGB)
    path.write_bytes(path.read_bytes()[:-10])
    source = open_source(path, 10, span=Span(0.3))
    np.testing.assert_array_equal(images(source), BGR[3:6])
    assert "only 6 of the 7 frames" in source.warnings[0]


def test_a_folder_of_arrays(tmp_path):
    for number, frame in enumerate(RGB, start=8):
        np.save(tmp_path / f"{number}.npy", frame)
    np.testing.assert_array_equal(images(open_source(tmp_path)), BGR)


def test_time_last_is_suspected(path):
    np.save(path, np.moveaxis(GREY, 0, 2))
    assert "If time is its last axis" in open_source(path).warnings[0]


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{"frames": 1}]), "never unpickles"),
        (GREY.astype(complex), "complex"),
        (np.zeros(5), r"shape \(5,\)"),
        (np.zeros((0, 8, 8)), "shape"),
        (np.zeros((6, 8, 8, 2)), "shape"),
    ],
)
def test_an_array_that_is_no_footage_is_refused(path, array, cause):
    np.save(path, array)
    with pytest.raises(InputError, match=cause):
        open_source(path)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("1.jpg", JPEG)


JPEG = written(lambda file: PIL.Image.fromarray(GREY[0]).save(file, "JPEG"))
UNSUPPORTED = {
    "a.npz": (written(lambda file: np.savez(file, frames=GREY)), "numpy.save"),
    "a.zip": (written(zipped), "unpack"),
    "a.nii.gz": (gzip.compress(JPEG), "unpack"),
    "a.pdf": (b"%PDF-1.4\n" + JPEG * 3, "PDF"),
    "a.h5": (b"\x89HDF\r\n\x1a\n" + bytes(900), "HDF"),
    "a.mat": (b"MATLAB 5.0 MAT-file" + bytes(900), "MATLAB"),
    "a.nd2": (b"\xda\xce\xbe\x0a" + bytes(900), "ND2"),
    "a.czi": (b"ZISRAWFILE" + bytes(900), "CZI"),
    "a.seq": (b"\xed\xfe\0\0" + bytes(1020) + JPEG * 3, "NorPix"),
    "IM0001": (bytes(128) + b"DICM" + JPEG * 3, "DICOM"),
    "a.fits": (b"SIMPLE  =                    T".ljust(2880), "FITS"),
    "a.dng": (b"II*\0" + bytes(900), "raw"),
    "a.fmf": (b"\3\0\0\0\5\0\0\0MONO8" + bytes(900), "export"),
}


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_an_unsupported_format_is_not_called_damaged(tmp_path, name):
    content, word = UNSUPPORTED[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as error:
        open_source(tmp_path / name)
    message = str(error.value).replace(str(tmp_path), "")
    assert word in message
    assert "support" in message
    assert "damaged" not in message
