"""The model as a PyMC graph, and the NUTS engine."""
