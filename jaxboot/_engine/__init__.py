"""The one replicate loop, its nesting, and the jackknife."""
