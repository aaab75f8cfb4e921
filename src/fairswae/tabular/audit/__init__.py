"""Whether a group can be read from codes, and what they keep."""
