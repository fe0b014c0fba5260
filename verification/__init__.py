"""Backtests, scores, tests of significance and the report."""
