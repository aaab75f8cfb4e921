"""What every layer needs: errors, atomic files, the cache, seeds, ranks and the console."""
