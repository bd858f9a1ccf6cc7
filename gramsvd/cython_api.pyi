"""For `cimport` only: cython_api.pxd declares the functions. There are no Python names."""
