"""The job of `jaxland metro`."""
