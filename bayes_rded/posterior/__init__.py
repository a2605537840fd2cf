"""From draws to answers: the fit, its tables, diagnostics, comparison and storage."""
