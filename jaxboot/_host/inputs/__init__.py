"""From whatever a user passes to checked NumPy arrays."""
