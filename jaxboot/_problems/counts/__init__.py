"""Proportions, litters and other data on a lattice."""
