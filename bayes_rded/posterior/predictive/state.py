"""The state of the filter, apart from it so that reading this loads no compiler."""

EXTRA = 4  # after the unit's coefficients: its group's shock, two readings' errors, and e
