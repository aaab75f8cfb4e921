"""Plots, tables and reports."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.reports.comparison import Report as Report

__all__, __getattr__ = lazy_exports(__name__)
