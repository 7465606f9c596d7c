"""The search for blocks in which another method beats the sum-rate oracle."""
