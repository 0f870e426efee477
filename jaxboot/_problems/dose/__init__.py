"""Dose finding with binary responses."""
