"""`interval(..., by=)`."""
