"""The turbulence models that the direct step solves, each in a file that reads as its equations."""
