"""Moving the blocks of a vector, for the saddle point preconditioner."""
