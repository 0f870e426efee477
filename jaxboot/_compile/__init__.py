"""Compiling each distinct computation once."""
