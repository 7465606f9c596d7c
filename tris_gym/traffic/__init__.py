"""What one block leaves to the next: queues of packets, and the running mean of the gain."""
