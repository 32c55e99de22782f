"""The job of `jaxland optimal-tax`."""
