"""Other people's code: loading it, sending what it registers to workers, and recording it."""
