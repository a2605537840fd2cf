"""The equation run forward: `forecasts`, the `simulator`, the `solver` and replicates."""
