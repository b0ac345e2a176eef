"""Writing files so that a crash leaves the old content or the new, never a part."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

from dyncov_ros.errors import InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write `content` to `path`, creating its folder. Text is UTF-8."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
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
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from error


def write_json(path: Path, document: Any) -> None:
    """Write strict JSON: a NaN or an infinity in `document` is a fault of the caller."""
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def cache_folder() -> Path:
    """Where compiled code and built messages are kept between runs."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dyncov_ros"
