"""What it is scored against, and in which space."""
