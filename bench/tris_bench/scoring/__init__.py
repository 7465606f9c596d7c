"""The third stage: from the records to `Results`."""
