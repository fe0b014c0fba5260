"""What a column of text means: numbers, dates, period numbers and wall-clock times."""
