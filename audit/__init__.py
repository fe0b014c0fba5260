"""Journal folders, their replay and its explanation. None of it needs a broker."""
