"""The job of `jaxland sorting`."""
