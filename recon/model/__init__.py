"""What is measured: the frames, the optics they came through, and their noise."""
