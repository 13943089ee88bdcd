"""Compiled kernels on disk, under a hash of everything that decides their machine code."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba

from kernels import waiting

# Kernels are serial and release the GIL: Dask supplies the threads.
_SIGNATURE = "void(int64[::1], float64[::1], float64[::1], float64[::1], float64[::1], int32[::1], int64)"
_JIT_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_loaded: dict[str, Future] = {}
_loading = threading.Lock()

if sys.platform == "win32":
    # A large frame's prologue overwrites r11 there. Moved past the first loop, it would hit a live pointer.
    llvm.set_option("episweep", "--enable-shrink-wrap=false")


@functools.cache
def _processor() -> str:
    """The one that Numba compiles for, which NUMBA_CPU_NAME and NUMBA_CPU_FEATURES can change."""
    settings: Any = numba.config
    if (features := settings.CPU_FEATURES) is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return f"{settings.CPU_NAME or llvm.get_host_cpu_name()} {features}"


def native_width() -> int:
    """Return how many doubles one vector of this processor holds."""
    return 8 if "+avx512f" in _processor() else 4


@functools.cache
def _toolchain() -> str:
    """The generator is covered by the source that it wrote; this covers what lowers that source."""
    here = Path(__file__)
    lowering = [path.read_text(encoding="utf-8") for path in (here, *sorted(here.parent.glob("simd/*.py")))]
    return "\n".join([*lowering, numba.__version__, sys.version, _processor()])


def _preferred_folder() -> Path:
    if chosen := os.environ.get("EPISWEEP_CACHE"):
        return Path(chosen).expanduser().absolute()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(base) / "episweep"


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="episweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _write(path: Path, source: str) -> Path:
    if not path.is_file() or path.read_bytes() != source.encode():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            partial.write_bytes(source.encode())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return path


def _source_file(name: str, source: str) -> Path:
    """Write the source to a folder where Numba can put the machine code too."""
    file_name = f"{name}.py"
    try:
        path = _write(_preferred_folder() / file_name, source)
    except (OSError, RuntimeError):  # no home, a read-only one, or a full disk
        return _write(_temporary_folder() / file_name, source)
    if os.access(next(filter(Path.exists, (path.parent / "__pycache__", path.parent))), os.W_OK):
        return path
    return Path(shutil.copy2(path, _temporary_folder() / file_name))  # Numba may compare the time of change


def _borrow(name: str, folder: Path) -> None:
    """Numba reads only from where it can write, so what is in a read-only cache is copied there."""
    if any(folder.glob(f"{name}.*")):
        return
    with contextlib.suppress(OSError, RuntimeError):
        found = list(_preferred_folder().glob(f"__pycache__/{name}.*.nb[ic]"))
        if not found and (numbas := numba.config.CACHE_DIR):  # type: ignore[attr-defined]
            found = list(Path(numbas).glob(f"*/{name}.*.nb[ic]"))
        for file in found:
            shutil.copyfile(file, folder / file.name)


def _compile(name: str, source: str) -> Any:
    path = _source_file(name, source)
    module = sys.modules[name] = ModuleType(name)  # Numba looks the module up when it reads its cache
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), vars(module))
    return _jitted(name, module.kernel, _SIGNATURE, _JIT_OPTIONS)


def _compile_function(name: str, function: Any, signature: Any, options: Mapping[str, Any]) -> Any:
    """Numba keeps machine code beside a function's file, so a copy of the function names one in the cache."""
    path = _source_file(name, Path(function.__code__.co_filename).read_text(encoding="utf-8"))
    copy = FunctionType(function.__code__.replace(co_filename=str(path)), function.__globals__)
    return _jitted(name, copy, signature, {**_JIT_OPTIONS, **options})


def _jitted(name: str, function: Any, signature: Any, options: Mapping[str, Any]) -> Any:
    jit = functools.partial(numba.njit, **options)
    with contextlib.suppress(RuntimeError):  # nowhere to keep it
        folder = Path(jit(cache=True)(function).stats.cache_path)  # type: ignore[arg-type]
        _borrow(name, folder)
        for _ in range(2):
            try:
                return jit(signature, cache=True)(function)
            except Exception:  # a damaged cache file can raise anything while it is unpickled
                for damaged in folder.glob(f"{name}.*"):
                    with contextlib.suppress(OSError):
                        damaged.unlink()
    return jit(signature)(function)


def compiled(source: str) -> Any:
    """The function `kernel` of this source, from memory, from disk or newly compiled."""
    name = f"kernel_{_digest(source)}"
    return _once(name, functools.partial(_compile, name, source))


def compiled_function(function: Any, signature: Any, source: str, options: Mapping[str, Any]) -> Any:
    """Compile or load a function written by hand. `source` is its text, and that of all that it calls."""
    name = f"loop_{_digest(function.__qualname__ + source)}"
    return _once(name, functools.partial(_compile_function, name, function, signature, options))


def _digest(source: str) -> str:
    return hashlib.sha256((source + _toolchain()).encode()).hexdigest()[:32]


def _once(name: str, make: Callable[[], Any]) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise waiting.CompilerDisabledError(
            "episweep computes only in compiled code, which NUMBA_DISABLE_JIT forbids. "
            "Unset that environment variable, and try again."
        )
    with _loading:
        if name not in _loaded or (_loaded[name].done() and _loaded[name].exception()):
            _loaded[name] = waiting.in_background(make)
        loading = _loaded[name]
    return waiting.awaited(loading)
