"""`jaxland sorting` and `jaxland simulate region`."""
