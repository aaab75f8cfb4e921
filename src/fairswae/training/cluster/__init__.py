"""Launchers, devices and signals."""
