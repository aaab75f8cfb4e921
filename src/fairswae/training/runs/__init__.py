"""Running from a config, in a run folder."""
