"""Bootstraps, intervals and tests as pure JAX functions, with their result types."""
