"""Importing this module lends BLAS to the C library. It has no Python names."""
