"""The data sets that the package can build."""
