"""`map.html`: a page on which to explore a run and look its parcels up."""
