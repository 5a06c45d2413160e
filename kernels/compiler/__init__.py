"""How kernels are compiled and cached. All that leans on Numba's internals is here."""
