"""The second stage: from a `Plan` to the record of each episode."""
