"""A parcel that the station holds a part of."""

import hashlib
import os
from pathlib import Path

from dyncov_ros.files import MEBIBYTE, sync_folder
from dyncov_ros.hop.frames import CHUNK_BYTES, Chunk, chunk_count
from dyncov_ros.protocol.results import Parcel


class PartialFile:
    """The file only ever grows at its end, so its length is all that a restart needs to know.

    Chunks that come `early` wait in memory. The checksum finds what a power cut has spoilt.
    """

    def __init__(self, parcel: Parcel, path: Path) -> None:
        self.parcel, self.path = parcel, path
        self.early: dict[int, bytes] = {}
        self._digest = hashlib.sha256()
        with path.open("a+b") as file:
            self.held = min(file.tell(), parcel.size_bytes) // CHUNK_BYTES
            file.truncate(self.held * CHUNK_BYTES)
            file.seek(0)
            while block := file.read(MEBIBYTE):
                self._digest.update(block)
        # Nothing is known of the time that an earlier life spent on it.
        self.is_timed = not self.held
        self.sending_s = 0.0

    @property
    def is_whole(self) -> bool:
        return self.held == chunk_count(self.parcel)

    def fits(self, chunk: Chunk) -> bool:
        left = self.parcel.size_bytes - chunk.position * CHUNK_BYTES
        return 0 < len(chunk.data) == min(left, CHUNK_BYTES)

    def add(self, chunk: Chunk) -> None:
        if chunk.position >= self.held:
            self.early[chunk.position] = chunk.data
        if self.held in self.early:
            with self.path.open("ab") as file:
                while data := self.early.pop(self.held, None):
                    file.write(data)
                    self._digest.update(data)
                    self.held += 1

    def finish(self, target: Path) -> bool:
        """Put the whole file safely at `target`, or delete it if it fails its checksum."""
        whole = self.path.stat().st_size == self.parcel.size_bytes
        if not whole or self._digest.hexdigest() != self.parcel.sha256:
            self.path.unlink()
            return False
        with self.path.open("rb") as file:
            os.fsync(file.fileno())
        if not target.parent.is_dir():
            target.parent.mkdir(parents=True, exist_ok=True)
            for folder in target.parents[1:3]:
                sync_folder(folder)
        self.path.replace(target)
        sync_folder(target.parent)
        return True
