"""Bootstraps, intervals and jackknives as pure JAX functions, with the result types."""
