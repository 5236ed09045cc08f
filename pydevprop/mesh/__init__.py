"""Cells, faces and patches; the finite-volume operators, scales and loads on them."""
