"""Bounded reads, and writes that a crash leaves whole: the old content or the new."""

import contextlib
import glob
import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

from dyncov_ros.errors import InputError

MEBIBYTE = 2**20


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a file or pipe. Raises InputError if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded as well.
            if path.stat().st_size <= max_bytes:
                content = bytearray()
                while len(content) <= max_bytes and (block := file.read(MEBIBYTE)):
                    content += block
                if len(content) <= max_bytes:
                    return bytes(content)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r}: not a usable file name") from error
    raise InputError(f"{path}: larger than the limit of {max_bytes / MEBIBYTE:g} MiB")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write `content` to `path`, creating its folder. Text is UTF-8."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f"{_draft_prefix(target)}{uuid.uuid4().hex}.tmp")
    try:
        if path.exists() and not path.is_file():
            # A device or pipe, such as /dev/stdout, must be written to and not replaced.
            path.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
            sync_folder(target.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` outlast a power cut, on file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_drafts(path: Path) -> None:
    """Remove what a kill left of writes to `path`, and to files that differ after its first dot."""
    for draft in path.parent.glob(f"{glob.escape(_draft_prefix(path))}*.tmp"):
        with contextlib.suppress(OSError):
            draft.unlink()


def _draft_prefix(path: Path) -> str:
    return f".{path.name.partition('.')[0][:40]}."


def write_json(path: Path, document: Any) -> None:
    """Write strict JSON: a NaN or an infinity in `document` is a fault of the caller."""
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def cache_folder() -> Path:
    """Where compiled code and built messages are kept between runs."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dyncov_ros"


def sha256_of(path: Path) -> str:
    """In hexadecimal. The file is read in blocks, so it may be large."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(MEBIBYTE):
            digest.update(block)
    return digest.hexdigest()
