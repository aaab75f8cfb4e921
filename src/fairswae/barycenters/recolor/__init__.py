"""Grading a photo towards the barycenter of the colours of others."""
