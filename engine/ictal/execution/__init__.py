"""The one executor, which runs every method on threads, GPUs or a cluster."""
