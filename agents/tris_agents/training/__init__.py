"""Training: the run that validates a learner and writes its checkpoints."""
