"""Exports that are imported on first use, so that the losses load no Lightning and `--help` no torch."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_exports(package: str, exports: dict[str, list[str]]) -> Callable[[str], Any]:
    """Return a module `__getattr__` that finds each name in the submodule it is listed under."""
    homes = {name: module for module, names in exports.items() for name in names}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return find
