"""The families of scores, one to a file."""
