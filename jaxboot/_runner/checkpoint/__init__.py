"""Saving a study, and recognising it again."""
