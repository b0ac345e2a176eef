"""The stored form of what a channel map has collected: a header, the spots and a checksum."""

import dataclasses
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from dyncov_ros.channel.likelihood import Fit
from dyncov_ros.channel.visits import MOST_SPOTS, SPOT
from dyncov_ros.errors import InputError
from dyncov_ros.scenario.channel_settings import ChannelParameters

_MAGIC, _FORMAT = b"dyncovCM", 1
_HEADER = struct.Struct("<8sIQIdd9d")
_CHECKSUM = struct.Struct("<I")


@dataclass
class Progress:
    """How far collecting has come."""

    added: int = 0
    refit_spots: int = 0  # how many spots there were at the last refit
    elapsed_s: float = 0.0  # runs only forwards, whatever the clock does
    clock_s: float = 0.0
    refit: Fit | None = None


def encode(progress: Progress, spots: np.ndarray) -> bytes:
    fit = progress.refit
    fitted = (*dataclasses.astuple(fit.parameters), *fit.trend_root.ravel()) if fit else (0.0,) * 9
    counts = (progress.added, progress.refit_spots, progress.elapsed_s, progress.clock_s)
    body = _HEADER.pack(_MAGIC, _FORMAT, *counts, *fitted) + spots.tobytes()
    return body + _CHECKSUM.pack(zlib.crc32(body))


def decode(data: bytes) -> tuple[Progress, np.ndarray]:
    """The reverse of `encode`. Anything else is an InputError."""
    if not data.startswith(_MAGIC):
        raise InputError("not a saved channel map")
    damaged = InputError("the saved channel map is damaged")
    body, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    if len(body) < _HEADER.size:
        raise damaged
    _, version, added, refit_spots, elapsed_s, clock_s, *fitted = _HEADER.unpack_from(body)
    if version != _FORMAT:
        raise InputError(
            f"the saved channel map has format {version}; this version reads {_FORMAT}"
        )
    count, rest = divmod(len(body) - _HEADER.size, SPOT.itemsize)
    if rest or count > MOST_SPOTS or checksum != _CHECKSUM.pack(zlib.crc32(body)):
        raise damaged
    spots = np.frombuffer(body, dtype=SPOT, offset=_HEADER.size).copy()
    numbers = [elapsed_s, clock_s, fitted, *(spots[name] for name in SPOT.names or ())]
    if not all(np.isfinite(part).all() for part in numbers) or (spots["weight"][:, 0] <= 0).any():
        raise damaged
    refit = None
    if refit_spots:
        names = [field.name for field in dataclasses.fields(ChannelParameters)]
        parameters = ChannelParameters(**dict(zip(names, fitted, strict=False)))
        refit = Fit(parameters, np.reshape(fitted[len(names) :], (2, 2)))
    return Progress(added, refit_spots, elapsed_s, clock_s, refit), spots
