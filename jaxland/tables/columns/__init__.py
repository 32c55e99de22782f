"""What each column means, and which rows can be used."""
