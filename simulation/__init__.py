"""Simulated markets, for the demo and the tests."""
