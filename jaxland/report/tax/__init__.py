"""The report of `jaxland tax`."""
