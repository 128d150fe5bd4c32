"""Files on disk: the calibration archive, and writing any file without loss."""
