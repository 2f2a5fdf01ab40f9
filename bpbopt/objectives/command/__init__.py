"""A user's program as an objective: its input files, its arguments and its outputs. Internal."""
