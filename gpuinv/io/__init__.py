"""Files in and out. Internal: the public readers are exported by `gpuinv`."""
