"""The report of `jaxland value`."""
