"""A market: its parameters, the checked `Market`, and the readers of its files."""
