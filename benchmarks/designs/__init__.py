"""The comparison behind `method="auto"` for several samples, clusters, strata and series. See docs/choosing.md."""
