"""Hypothesis tests as pure JAX functions."""
