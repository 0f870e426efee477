"""Ready-made problems, built from the general parts."""
