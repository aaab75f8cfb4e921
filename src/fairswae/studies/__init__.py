"""Planning and running many runs."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.studies.running import run_study

__all__ = ["run_study"]

__getattr__ = lazy_exports(__name__, {"running": ["run_study"]})
