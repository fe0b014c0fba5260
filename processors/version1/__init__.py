"""Version 1 of the engine's rules, kept so that its journals replay to the byte, and the upgrade from it."""
