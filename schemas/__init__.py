"""Events, market definitions and records: their types, validation and encoding."""
