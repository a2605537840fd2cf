"""Open a file of any format as a `Table` of cells."""
