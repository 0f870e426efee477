"""The comparison of interval methods behind `method="auto"`. See docs/choosing.md."""
