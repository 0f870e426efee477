"""The ready-made problems for NumPy users."""
