"""The equation run forward: simulation, the continuous-time solver, forecasts and scenarios."""
