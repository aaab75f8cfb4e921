"""Configs: reading YAML, packaged names, specs of objects, and what a stored spec may import."""
