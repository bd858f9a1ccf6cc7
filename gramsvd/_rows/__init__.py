"""Sources of rows: in memory, sparse, in a file, in Dask chunks or across MPI ranks.

All of them offer the methods of `source.Source`. There are no numerics here, and the input has
been checked.
"""
