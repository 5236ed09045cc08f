"""The direct step: the full equations on the mesh, with no kernels and no OpenFOAM."""
