"""Where compiled kernels are kept.

Numba checks a cached kernel against its own file alone, though the kernels that it calls are compiled into it. So
each module gets a folder named after a digest of all the source that it imports, and stale code is never found.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from beamcharge.fingerprint import module_digest

_INSTALLED = Path(__file__).parents[1] / "__pycache__" / "kernels"


@cache
def cache_folder(module: str) -> Path | None:
    """Return the folder for a module's kernels, or None if nowhere can be written to."""
    root = _writable_root()
    if root is None:
        return None
    folder = root / f"{module}-{module_digest(module)}"
    if folder.exists():
        return folder
    if root == _INSTALLED:
        # Other roots may serve several installs at once, but here only the present code can be wanted.
        for stale in root.glob(f"{module}-*"):
            if stale != folder:
                shutil.rmtree(stale, ignore_errors=True)
    elif not os.environ.get("NUMBA_CACHE_DIR"):
        _copy_installed(folder)
    return folder


@cache
def _writable_root() -> Path | None:
    for root in _roots():
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    return None


def _roots() -> Iterator[Path]:
    """Yield the places to try, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "beamcharge"
    yield _INSTALLED
    with suppress(RuntimeError):  # raised if the user has no home
        own = platformdirs.user_cache_path("beamcharge", appauthor=False)
        if own.is_absolute():
            yield own
    with suppress(OSError):
        yield _private_temporary_folder()


def _private_temporary_folder() -> Path:
    """Cached kernels are code, so a folder that another user made or can write to is not used."""
    if not hasattr(os, "getuid"):
        return Path(tempfile.gettempdir()) / "beamcharge"  # Windows has a temporary folder for each user
    folder = Path(tempfile.gettempdir()) / f"beamcharge-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def _copy_installed(folder: Path) -> None:
    """Take over the kernels that were compiled before the install became read-only, as when an image is built."""
    source = _INSTALLED / folder.name
    with suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch) / folder.name
        for file in source.glob("*/*"):
            target = draft / file.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
        draft.rename(folder)
