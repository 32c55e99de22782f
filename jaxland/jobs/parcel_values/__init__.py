"""`jaxland value --model parcels`, and what can be asked of its runs."""
