"""CasADi functions on named buffers, their machine code, and its cache."""
