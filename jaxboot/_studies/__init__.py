"""Scoring a procedure over many simulated data sets."""
