"""The commands that run on Dask: sweep and backtest."""

COMMANDS = ()
