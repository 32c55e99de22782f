"""Tax scenarios in the dynamic market: the horizon, and the tables of results."""
