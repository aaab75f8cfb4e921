"""Transport between two clouds of any size: a plan, whose cost is never too low, and a dual, never too high."""
