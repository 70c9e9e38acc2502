"""What kernels are written with: number formats, the compiler and its cache, and threads."""
