"""The report of `jaxland shift`."""
