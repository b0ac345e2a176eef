"""Compiling hot loops with numba, and keeping the result between runs."""

import gc
import hashlib
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import register_jitable

from dyncov_ros.compiled.pipelines import Lean, LinkOnly, LinkOnlyInlined
from dyncov_ros.files import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)
_fingerprints: dict[str, str] = {}
# An installation may bring its kernels along. Each user's cache starts from those.
_INSTALLED = Path(__file__).parent.with_name("kernels")


def kernel(function: _Function) -> _Function:
    """Compile `function` at its first call and cache it. It runs without the GIL.

    It must not allocate arrays, since counting references takes long to compile. Division by zero
    gives an infinity or a NaN, as in NumPy.
    """
    _fingerprint(function)
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": Lean}
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if _kernel_folder() and not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        _take_installed(_fingerprint(function))
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


def install_kernels() -> Path:
    """Copy the cached kernels of the loaded modules into the package, for all its users."""
    shutil.rmtree(_INSTALLED, ignore_errors=True)
    for fingerprint in _fingerprints.values():
        if (cached := Path(f"{_kernel_folder()}", fingerprint)).is_dir():
            shutil.copytree(cached, _INSTALLED / fingerprint)
    for path in _INSTALLED.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
    return _INSTALLED


def _take_installed(fingerprint: str) -> None:
    cached = Path(f"{_kernel_folder()}", fingerprint)
    if (_INSTALLED / fingerprint).is_dir() and not cached.exists():
        # If another process is quicker, or the disk is full, nothing is lost.
        with suppress(OSError), tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
            Path(shutil.copytree(_INSTALLED / fingerprint, f"{scratch}/copy")).rename(cached)


class _Locator(caching._CacheLocator):
    """Keeps a kernel under its fingerprint, so that a copied or reinstalled package finds it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._fingerprint = _fingerprint(function)
        self._py_file = function.__code__.co_filename

    def get_cache_path(self) -> str:
        return f"{_kernel_folder()}/{self._fingerprint}"

    def get_source_stamp(self) -> str:
        return self._fingerprint

    def get_disambiguator(self) -> str:
        return numba.__version__

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes: ClassVar[list[Any]] = [_Locator]  # type: ignore[misc]


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl


def is_compiled(compiled: Any) -> bool:
    """Whether a kernel has been compiled, in this process or for the cache."""
    folder, function = _kernel_folder(), compiled.py_func
    pattern = f"{_fingerprint(function)}/*.{function.__name__}-*.nbi"
    return bool(compiled.signatures or (folder and any(folder.glob(pattern))))


def subroutine(function: _Function) -> _Function:
    """Let kernels call `function`, which must not allocate arrays. From Python it stays Python.

    It compiles much sooner than a kernel. It is compiled twice if a kernel and a subroutine both
    call it.
    """
    return _registered(function, inline=False)


def inlined(function: _Function) -> _Function:
    """A subroutine that is copied into its callers: for the small ones in the hottest loops."""
    return _registered(function, inline=True)


def _registered(function: _Function, *, inline: bool) -> _Function:
    _fingerprint(function)
    register = register_jitable(
        _nrt=False,
        error_model="numpy",
        no_cfunc_wrapper=True,
        pipeline_class=LinkOnlyInlined if inline else LinkOnly,
    )
    return register(function)


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the function's module and of the compiled code and constants that it imports.

    numba's own cache looks at one file only, and would miss a change in a callee.
    """
    module = function.__module__
    if module not in _fingerprints:
        source = Path(function.__code__.co_filename)
        digest = hashlib.sha256(source.read_bytes() if source.is_file() else b"")
        for name, value in function.__globals__.items():
            if name.isupper() and isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
            elif callable(value):
                digest.update(_fingerprints.get(getattr(value, "__module__", ""), "").encode())
        _fingerprints[module] = digest.hexdigest()[:16]
    return _fingerprints[module]


@cache
def _kernel_folder() -> Path | None:
    """The user's cache, or else a private temporary folder, or None if neither can be written."""
    for locate in (cache_folder, lambda: Path(tempfile.gettempdir(), f"dyncov_ros-{os.getuid()}")):
        try:
            parent = locate()
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = parent / "kernels"
            # The cache holds code, so a folder that another user made is not to be trusted.
            if parent.lstat().st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except (OSError, RuntimeError):
            continue
    return None


class _CompileWatch(event.Listener):
    """Times compiling, and says once why the first run is slow. Cache hits raise no event."""

    def __init__(self) -> None:
        self._said = self._collects = False
        self._depth = 0
        # Seconds spent compiling before, and when the present spell began, read as one.
        self._spent: tuple[float, float | None] = (0.0, None)

    def clock_s(self) -> float:
        spent_s, since_s = self._spent
        return (time.monotonic() if since_s is None else since_s) - spent_s

    def on_start(self, started: event.Event) -> None:
        if not self._said and started.data["dispatcher"].py_func.__module__ in _fingerprints:
            self._said = True
            _log.info("compiling, once: later runs start at once")
        self._depth += 1
        if self._depth == 1:
            self._spent = (self._spent[0], time.monotonic())
            # Looking for garbage among numba's many objects would take a tenth of the time.
            self._collects = gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._spent = (time.monotonic() - self.clock_s(), None)
            if self._collects:
                gc.enable()


_watch = _CompileWatch()
event.register("numba:compile", _watch)


def clock_s() -> float:
    """A monotonic clock that stands still while numba compiles, for time limits."""
    return _watch.clock_s()
