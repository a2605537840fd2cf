"""A fit as ArviZ wants it."""
