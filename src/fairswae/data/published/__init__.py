"""Published data sets, which download themselves."""
