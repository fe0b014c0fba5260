"""Arithmetic that knows nothing of markets: curves, rows of quantiles and scoring rules."""
