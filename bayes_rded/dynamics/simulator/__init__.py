"""Panels simulated from a model, whose truth is known."""
