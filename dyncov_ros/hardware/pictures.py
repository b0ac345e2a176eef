"""A camera's Image or CompressedImage as a file that any viewer opens."""

import io
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.errors import InputError
from dyncov_ros.wording import quoted

_SIGNATURES = {
    rb"\xff\xd8\xff": "jpg",
    rb"\x89PNG": "png",
    rb"II\*\x00|MM\x00\*": "tif",
    rb"RIFF....WEBP": "webp",
}
# The encodings of sensor_msgs/image_encodings.hpp: the type of a sample, and what each channel of
# a pixel is. OpenCV's own names say nothing of colour, so its usual order is assumed.
_LAYOUTS = {
    **{
        f"{order}{bits}": (f"u{bits // 8}", order)
        for order in ("rgb", "bgr", "rgba", "bgra")
        for bits in (8, 16)
    },
    **{
        f"bayer_{order}{bits}": (f"u{bits // 8}", "m")
        for order in ("rggb", "bggr", "gbrg", "grbg")
        for bits in (8, 16)
    },
    **dict.fromkeys(("mono8", "8UC1"), ("u1", "m")),
    **dict.fromkeys(("mono16", "16UC1"), ("u2", "m")),
    **dict.fromkeys(("yuv422", "uyvy"), ("u1", "cy")),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), ("u1", "yc")),
    "8UC3": ("u1", "bgr"),
    "8UC4": ("u1", "bgra"),
    "32FC1": ("f4", "m"),
}
# Quicker than zlib's usual level, since the robot stands until the file is stored.
_PNG_LEVEL = 3


class File(NamedTuple):
    ending: str
    content: bytes


def picture_file(message: Any) -> File:
    """Raises InputError if the message holds no picture that can be stored."""
    if not len(message.data):
        raise InputError("the picture is empty")
    if hasattr(message, "format"):
        content = bytes(message.data)
        return File(_ending(message.format, content), content)
    return _encoded(message)


def _ending(stated: str, content: bytes) -> str:
    """By the content where that tells, since drivers state the format in many ways, or not."""
    for signature, ending in _SIGNATURES.items():
        if re.match(signature, content, re.DOTALL):
            return ending
    # Such as h264. compressedDepth puts a header of its own before the PNG, so it is none.
    codec = re.fullmatch(r"(?:.*; *)?([a-z0-9]{1,8})(?: compressed\b.*)?", stated.strip().lower())
    return {"jpeg": "jpg", "tiff": "tif"}.get(codec[1], codec[1]) if codec else "bin"


def _encoded(image: Any) -> File:
    """As PNG, or as TIFF for floating point. Grey and depth keep all their bits."""
    # Only robots with such a camera pay for this import.
    from PIL import Image

    pixels, channels = _pixels(image)
    if image.encoding.startswith("bayer_"):
        picture = Image.fromarray(_demosaiced(_eight_bits(pixels[..., 0]), image.encoding[6:10]))
    elif channels == "m":
        picture = Image.fromarray(pixels[..., 0])
    elif "y" in channels:
        luma, chroma = (pixels[..., channels.index(channel)] for channel in "yc")
        blue, red = (chroma[:, first::2].repeat(2, axis=1) for first in (0, 1))
        planes = [Image.fromarray(np.ascontiguousarray(plane)) for plane in (luma, blue, red)]
        picture = Image.merge("YCbCr", planes).convert("RGB")
    else:
        picture = Image.fromarray(_eight_bits(pixels[..., [*map(channels.index, "rgb")]]))
    file = io.BytesIO()
    if picture.mode == "F":
        picture.save(file, "TIFF")
        return File("tif", file.getvalue())
    picture.save(file, "PNG", compress_level=_PNG_LEVEL)
    return File("png", file.getvalue())


def _pixels(image: Any) -> tuple[NDArray[Any], str]:
    """By row, column and channel, in this machine's byte order; and the channels' letters."""
    if image.encoding not in _LAYOUTS:
        advice = "take the snapshot from a compressed topic"
        raise InputError(f"cannot store the encoding {quoted(image.encoding)}; {advice}")
    sample, channels = _LAYOUTS[image.encoding]
    kind = np.dtype((">" if image.is_bigendian else "<") + sample)
    height, width, step = image.height, image.width, image.step
    row_bytes = width * len(channels) * kind.itemsize
    in_pairs = "y" in channels or image.encoding.startswith("bayer_")
    if (
        not 0 < row_bytes <= step
        or not 0 < height * step <= len(image.data)
        or (in_pairs and (width % 2 or height < 2))
    ):
        shape = f"{width} by {height} pixels of {image.encoding} with a step of {step}"
        raise InputError(f"{len(image.data)} bytes are not {shape}")
    rows = np.frombuffer(image.data, np.uint8, height * step).reshape(height, step)
    samples = np.ascontiguousarray(rows[:, :row_bytes]).view(kind)
    return samples.astype(sample).reshape(height, width, len(channels)), channels


def _eight_bits(samples: NDArray[Any]) -> NDArray[np.uint8]:
    return (samples >> 8 * (samples.itemsize - 1)).astype(np.uint8)


def _demosaiced(mosaic: NDArray[np.uint8], order: str) -> NDArray[np.uint8]:
    """One pixel for each cell of four, so half as wide and high."""
    rows = len(mosaic) // 2 * 2
    corners = (divmod(order.index(colour), 2) for colour in "rgb")
    return np.dstack([mosaic[row:rows:2, column::2] for row, column in corners])
