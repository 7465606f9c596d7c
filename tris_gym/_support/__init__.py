"""What is ours alone: compiling, small linear algebra, errors, limits and seeds."""
