"""What all compiled code rests on: the Numba decorators, the cache, and records that Python and kernels share."""
