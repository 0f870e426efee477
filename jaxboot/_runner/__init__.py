"""A study on the host: its entry points, loop, progress and result."""
