"""The `gain` optimum, proved through the dual of its semidefinite relaxation."""
