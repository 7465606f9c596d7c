"""What all four packages build on: compiling, small linear algebra, errors, limits and seeds."""
