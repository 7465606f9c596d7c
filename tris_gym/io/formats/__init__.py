"""One reader for each kind of file. `variables` opens any of them."""
