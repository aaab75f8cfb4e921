"""Image files, and folders and batches of them."""
