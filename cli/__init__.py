"""The commands: thin wrappers over the API."""
