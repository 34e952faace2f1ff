"""The commands that read ticks: `sigmm calibrate` and `sigmm backtest`."""
