"""`jaxland value --model parcels`, the default."""
