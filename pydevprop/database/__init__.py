"""Reference states, kernels and their stored format."""
