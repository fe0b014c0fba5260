"""The engine and its parts. Nothing here does I/O, reads a clock or keeps global state."""
