"""Cross-validation, comparison and the scores of forecasts."""
