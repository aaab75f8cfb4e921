"""The uses of a trained model, from files to files."""
