"""What several commands' jobs have in common."""
