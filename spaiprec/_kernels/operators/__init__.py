"""Products and passes over matrices and vectors."""
