"""The committed results, and the tables and numbers that the pages take from them."""
