"""The job of `jaxland value`."""
