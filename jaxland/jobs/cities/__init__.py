"""`jaxland metro`: land values across cities."""
