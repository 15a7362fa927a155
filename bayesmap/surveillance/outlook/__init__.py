"""What the latest and the coming periods will hold: nowcasts, forecasts and their backtest."""
