"""The operator's window. Importing this package, or its `system`, loads no Qt."""
