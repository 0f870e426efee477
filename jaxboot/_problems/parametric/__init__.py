"""Models that are known through their sufficient statistics."""
