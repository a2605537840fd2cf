"""Convert the cells of a column to numbers or to categories."""
