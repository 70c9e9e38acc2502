"""The block preconditioner for systems with constraints."""
