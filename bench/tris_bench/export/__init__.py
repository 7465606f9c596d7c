"""Other outputs than scores: datasets, solved blocks and animations."""
