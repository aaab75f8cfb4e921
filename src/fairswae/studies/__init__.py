"""Planning and running many runs."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.studies.running import run_study as run_study

__all__, __getattr__ = lazy_exports(__name__)
