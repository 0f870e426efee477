"""The `jaxboot` command."""
