import io
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from dyncov_ros.errors import InputError
from dyncov_ros.hardware.pictures import _LAYOUTS, picture_file

ORANGE = [250, 120, 10]


def image(encoding, pixel, kind="u1", padding=0, **changes):
    """Two rows of two pixels, each row followed by `padding` bytes."""
    row = np.array(pixel * 2, kind).tobytes() + b"\x07" * padding
    fields = {"height": 2, "width": 2, "step": len(row), "data": row * 2} | changes
    return SimpleNamespace(encoding=encoding, is_bigendian=kind[0] == ">", **fields)


def shown(message):
    file = picture_file(message)
    return file.ending, np.array(Image.open(io.BytesIO(file.content)))


@pytest.mark.parametrize(
    "message",
    [
        image("rgb8", ORANGE),
        image("bgr8", ORANGE[::-1], padding=2),
        image("bgra8", [*ORANGE[::-1], 0]),
        image("rgb16", [256 * level for level in ORANGE], ">u2"),
        image("bayer_gbrg8", [0], data=bytes([120, 10, 250, 120])),
        image("yuv422", [0, 0], data=bytes([51, 146, 202, 146] * 2)),
        image("yuv422_yuy2", [0, 0], data=bytes([146, 51, 146, 202] * 2)),
    ],
    ids=lambda message: message.encoding,
)
def test_orange_stays_orange(message):
    ending, pixels = shown(message)
    assert ending == "png"
    assert np.abs(pixels.astype(int) - ORANGE).max() <= 2


@pytest.mark.parametrize(
    ("encoding", "kind", "level", "ending"),
    [("mono8", "u1", 7, "png"), ("16UC1", ">u2", 40001, "png"), ("32FC1", "<f4", 2.25, "tif")],
)
def test_grey_and_depth_keep_their_values(encoding, kind, level, ending):
    stored, pixels = shown(image(encoding, [level], kind, padding=1))
    assert (stored, pixels.tolist()) == (ending, [[level] * 2] * 2)


@pytest.mark.parametrize(
    ("stated", "content", "ending"),
    [
        ("", b"\xff\xd8\xff\xe0", "jpg"),
        ("jpeg", b"\x89PNG\r\n", "png"),
        ("rgb8; tiff compressed bgr8", b"?", "tif"),
        ("H264", b"\0\0\0\1", "h264"),
        ("16UC1; compressedDepth png", bytes(12) + b"\x89PNG", "bin"),
        ("../../x", b"?", "bin"),
    ],
)
def test_a_compressed_picture_is_kept_byte_for_byte(stated, content, ending):
    assert picture_file(SimpleNamespace(format=stated, data=content)) == (ending, content)


@given(st.sampled_from([*_LAYOUTS, "nv21"]), *[st.integers(0, 4)] * 2, *[st.integers(0, 40)] * 2)
def test_any_image_is_stored_or_refused(encoding, height, width, step, size):
    shape = {"height": height, "width": width, "step": step, "data": bytes(size * 4)}
    try:
        _, pixels = shown(image(encoding, [0], **shape))
    except InputError:
        return
    shrink = 2 if encoding.startswith("bayer") else 1
    assert pixels.shape[:2] == (height // shrink, width // shrink)
