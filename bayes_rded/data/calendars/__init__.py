"""Read times, find the grid that they lie on, and gather them into longer steps."""
