"""The process grid: who owns which block, halo exchange, and starting and stopping ranks."""
