"""An agent's folder: its card, its weights, and the blocks that it has seen."""
