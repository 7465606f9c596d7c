"""What the solvers share: comparing candidate beams, and small matrix products."""
