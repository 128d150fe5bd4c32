"""How computations run: on threads, within limits, and until they are cancelled."""
