"""From a file or a capture, with its references, to measurements."""
