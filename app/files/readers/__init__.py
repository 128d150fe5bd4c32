"""One reader for each format. Each checks a file's claims before it allocates anything."""
