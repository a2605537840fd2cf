"""A fit as a PyMC model, to change and to sample again."""
