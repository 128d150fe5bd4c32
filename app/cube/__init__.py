"""A cube, and what is read off it: spectra and colour."""
