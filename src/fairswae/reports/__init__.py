"""Plots, tables and reports."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.reports.comparison import Report

__all__ = ["Report"]

__getattr__ = lazy_exports(__name__, {"comparison": ["Report"]})
