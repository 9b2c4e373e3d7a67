"""A digest of a user's class as it is loaded in this process, with all of the user's code and data that it refers to.

The file on disk will not do: a notebook or a Dask worker goes on running what it imported, however the file has
changed. So the loaded objects are walked: a class's methods, the names that those use, and on into the user's other
modules. Installed libraries count by their name and version.
"""

import dis
import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from beamcharge.checked import Settings

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic, range)


def loaded_digest(root: Any) -> tuple[str, set[str]]:
    """Return the digest of a class or function, and the names of the user's modules that it reaches."""
    walk = _CodeWalk(getattr(root, "__module__", "").partition(".")[0])
    walk.add(root)
    return walk.digest.hexdigest()[:16], walk.modules


def forget_modules(names: set[str]) -> None:
    """Make the next import of these modules read their source again, and that of the modules beside them.

    A constant that was imported from a neighbour does not say where it came from.
    """
    importlib.invalidate_caches()
    folder_of = {
        name: Path(file).parent
        for name, module in list(sys.modules.items())
        if (file := getattr(module, "__dict__", {}).get("__file__"))
    }
    folders = {
        folder_of[name] for name in names & folder_of.keys() if not str(folder_of[name]).startswith(_LIBRARY_FOLDERS)
    }
    names = names | {name for name, folder in folder_of.items() if folder in folders}
    for name in names - {"__main__", "__mp_main__"}:
        compiled = getattr(sys.modules.pop(name, None), "__cached__", None)
        # Python trusts its compiled copy if the source has the same size and was saved in the same second.
        with suppress(OSError, TypeError):
            os.unlink(compiled)  # type: ignore[arg-type]  # noqa: PTH108


class _CodeWalk:
    def __init__(self, own_package: str) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[str] = set()
        self._own_package = own_package
        self._seen: dict[int, Any] = {}

    def add(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            self._note(repr(value))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value  # held, so that its id is not used again
            for part in self._parts(value):
                self.add(part)

    def _note(self, text: str) -> None:
        self.digest.update(text.encode(errors="backslashreplace") + b"\0")

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, np.ndarray):
            yield from (value.shape, value.tolist() if value.dtype.hasobject else value.tobytes())
        elif isinstance(value, dict):
            yield from (len(value), *value.items())
        elif isinstance(value, list | tuple):
            yield from (len(value), *value)
        elif isinstance(value, os.PathLike):
            yield os.fspath(value)
        elif isinstance(value, Settings):
            yield from (type(value), dict(value))
        elif isinstance(value, set | frozenset):
            yield sorted(repr(member) for member in value if isinstance(member, _PLAIN))
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_names, value.co_consts)
        elif isinstance(value, property | staticmethod | classmethod | partial | cached_property):
            yield [getattr(value, name, None) for name in ("fget", "fset", "__func__", "func", "args", "keywords")]
        elif isinstance(value, ModuleType):
            self._is_users(value.__name__)
        elif isinstance(value, FunctionType | type):
            yield from self._parts_of_definition(value)
        else:
            # Decorators, Numba's among them, keep the function that they wrap.
            yield from (type(value), getattr(value, "__wrapped__", None))
            if self._is_users(type(value).__module__):
                yield getattr(value, "__dict__", None)
            elif hasattr(type(value), "__array__"):  # a table of another library
                with suppress(TypeError, ValueError, RuntimeError):
                    yield np.asarray(value)

    def _parts_of_definition(self, value: FunctionType | type) -> Iterator[Any]:
        yield value.__qualname__
        if not self._is_users(value.__module__):
            return
        if isinstance(value, type):
            yield value.__bases__
            members = vars(value).items()
            yield {
                name: part for name, part in members if inspect.isfunction(part) or not name.startswith(("__", "_abc"))
            }
            return
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, getattr(value, "__wrapped__", None))
        for cell in value.__closure__ or ():
            with suppress(ValueError):
                yield cell.cell_contents
        names = sorted(_names_in(value.__code__))
        waiting = [value.__globals__, *map(vars, self._imported_inside(value))]
        visited = []
        while waiting:
            namespace = waiting.pop()
            visited.append(id(namespace))
            for part in (namespace[name] for name in names if name in namespace and not name.startswith("__")):
                yield part
                if isinstance(part, ModuleType) and self._is_users(part.__name__) and id(vars(part)) not in visited:
                    waiting.append(vars(part))

    def _imported_inside(self, function: FunctionType) -> Iterator[ModuleType]:
        """Yield the user's modules that a function imports only when it runs."""
        for code in _nested(function.__code__):
            for name in (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"):
                with suppress(ImportError, ValueError):
                    found = importlib.util.find_spec(name.partition(".")[0])
                    if found and self._is_users_file(name, found.origin):
                        self.modules.add(name)
                        yield importlib.import_module(name)

    def _is_users(self, module: str | None) -> bool:
        """Return whether a module is the user's own. If it is a library's, note its version."""
        name = module or "builtins"
        is_users = name in ("__main__", "__mp_main__") or self._is_users_file(
            name, getattr(sys.modules.get(name), "__file__", None)
        )
        if is_users:
            self.modules.add(name)
        else:
            package = name.partition(".")[0]
            self._note(f"{package} {vars(sys.modules.get(package, sys)).get('__version__')}")
        return is_users

    def _is_users_file(self, module: str, path: str | None) -> bool:
        package = module.partition(".")[0]
        if package == "beamcharge" or not path or not path.endswith(".py"):
            return False
        return package == self._own_package or not path.startswith(_LIBRARY_FOLDERS)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _names_in(code: CodeType) -> set[str]:
    return {name for part in _nested(code) for name in part.co_names}
