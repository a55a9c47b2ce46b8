"""Pure array functions and the compiled kernels."""
