"""The inner loops of the Krylov methods."""
