"""`jaxland value --model areas`: the model of Albouy and Shin."""
