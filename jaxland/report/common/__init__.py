"""The blocks, charts and number formats that every report is made of."""
