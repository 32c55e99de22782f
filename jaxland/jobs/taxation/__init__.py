"""Taxes in the dynamic market: scenarios, the horizon, and the tables of results."""
