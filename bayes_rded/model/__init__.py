"""The model as a description, and the arrays that it makes of a panel."""
