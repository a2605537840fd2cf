"""Make tables of any layout long, and place their rows by unit and time."""
