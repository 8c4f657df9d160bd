"""What an analyst does with a result: statistics, plots and a report."""
