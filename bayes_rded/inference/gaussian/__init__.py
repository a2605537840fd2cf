"""The model with its rows made normal, and all that can then be integrated out or enumerated."""
