"""Files ↔ arrays. Nothing here imports torch."""
