"""Blocking clients: publish inputs, read or follow outputs, and fetch a journal."""
