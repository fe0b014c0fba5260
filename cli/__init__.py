"""The commands: thin wrappers over the API."""

import os

# The matrices are small, so more threads would only spin. This must be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
