"""The report of `jaxland sorting`."""
