"""From scored candidates to a comparison."""
