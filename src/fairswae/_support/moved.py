"""The modules of earlier releases, under their old names. Pickles and checkpoints name classes by those."""

import json
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_NAMES = json.loads(Path(__file__).with_suffix(".json").read_bytes())
MOVED = {f"fairswae.{old}": f"fairswae.{new}" for old, new in _NAMES.items()}


class MovedModules:
    """A finder and loader for `sys.meta_path`, which answers an old name with the module of today."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
