"""imec's sensor file, and the spectral correction that it holds."""
