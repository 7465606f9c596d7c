"""Late and noisy estimates of the channels, and the predictor that makes the best of them."""
