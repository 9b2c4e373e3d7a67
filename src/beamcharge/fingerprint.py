"""Digests of the package's source as it stood when this process imported it. Every cache is keyed on one."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^\s*from (beamcharge[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _module_name(path: Path) -> str:
    parts = path.relative_to(_PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


# Read at once: an upgrade may replace the files while this process goes on running the old code.
_SOURCES = {_module_name(path): path.read_text("utf-8") for path in _PACKAGE.rglob("*.py")}


@cache
def package_digest() -> str:
    """Return a digest of every module of the package."""
    return _digest(_SOURCES)


@cache
def module_digest(module: str) -> str:
    """Return a digest of a module and of all that it rests on."""
    return _digest(modules_under(module))


def modules_under(module: str) -> set[str]:
    """Return a module, and all that it imports from the package, directly or not."""
    reached = {module}
    waiting = [module]
    while waiting:
        fresh = _imports(waiting.pop()) - reached
        reached |= fresh
        waiting.extend(fresh)
    return reached


@cache
def _imports(module: str) -> set[str]:
    named = set()
    for origin, names in _IMPORT.findall(_SOURCES.get(module, "")):
        named.add(origin)
        # What is imported from a package may itself be a module.
        named.update(f"{origin}.{name}" for name in re.findall(r"\w+", names))
    return named & _SOURCES.keys()


def _digest(modules: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for module in sorted(modules):
        digest.update(f"{module}\0{_SOURCES.get(module)}\0".encode())
    return digest.hexdigest()[:16]
