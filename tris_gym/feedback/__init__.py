"""Users' channels that are hidden, and must be found from what the users report."""
