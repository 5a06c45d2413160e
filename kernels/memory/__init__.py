"""The kernels' settings, scratch space and stored records."""
