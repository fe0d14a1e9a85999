"""The mathematics: projection, backup flow, rows, held commands and baselines."""
