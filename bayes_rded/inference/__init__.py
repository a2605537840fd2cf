"""From design arrays to posterior draws."""
