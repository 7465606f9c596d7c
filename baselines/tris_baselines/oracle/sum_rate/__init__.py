"""The `sum_rate` optimum, by a search over sets of users and starts."""
