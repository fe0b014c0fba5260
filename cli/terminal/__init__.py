"""Records and results, laid out for a person."""
