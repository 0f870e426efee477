"""Users' functions that must run in Python."""
