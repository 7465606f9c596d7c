"""The networks behind our agents, and the policies that run them."""
