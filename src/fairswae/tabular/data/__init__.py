"""Tables and embeddings."""
