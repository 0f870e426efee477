"""`check`: a coverage study in populations that are fitted to the user's own data."""
