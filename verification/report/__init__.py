"""What a backtest writes: the HTML report and the CSV files."""
