"""A fit's findings in words."""
