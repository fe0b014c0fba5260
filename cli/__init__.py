"""The commands: thin wrappers over the API."""

import atexit
import gc
import os

# The matrices are small, so more threads would only spin. This must be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Files are read side by side already, and polars' own threads would take a backtest's core from the engine.
os.environ.setdefault("POLARS_MAX_THREADS", "1")
# Records are many small objects with no cycles, and by default the collector would search them over and over.
gc.set_threshold(50_000, 20, 100)
# Nor need it search them as the program ends, which takes a quarter of a second.
atexit.register(gc.freeze)
