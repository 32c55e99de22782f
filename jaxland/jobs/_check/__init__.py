"""`jaxland check`. Nothing here may load JAX."""
