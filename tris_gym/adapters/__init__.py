"""What Gymnasium, Minari and pickle expect of an environment."""
