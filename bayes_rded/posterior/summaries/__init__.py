"""From draws to the tables of a fit."""
