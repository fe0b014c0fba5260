"""Choosing the paper's settings for a market."""
