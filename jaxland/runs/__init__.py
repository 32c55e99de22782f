"""The stored run: its format, atomic saves, checkpoints, progress and several processes."""
