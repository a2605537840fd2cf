"""Forecasts from a fit, under scenarios too, and the differences between them."""
