"""The report of `jaxland metro`."""
