"""The first stage: from a setup and the names of policies to a `Plan`."""
