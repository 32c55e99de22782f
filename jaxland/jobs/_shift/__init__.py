"""The job of `jaxland shift`."""
