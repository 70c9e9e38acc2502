"""The multilevel preconditioner: its set-up, its cycle and its saved form."""
