"""A user's own table: its layout, which column is what, and the clock that it is on."""
