"""Training: recipes, learners, and the run that checkpoints and validates them."""
