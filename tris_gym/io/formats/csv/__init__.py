"""CSV files: from text, through numbers and named columns, to an array."""
