"""The parts of Z. Each has its unknowns, their prior and its step forward."""
