"""The job of `jaxland hedonic`."""
