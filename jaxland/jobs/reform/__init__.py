"""`jaxland shift`: from a roll to a reform, its uncertainty, and the market's response."""
