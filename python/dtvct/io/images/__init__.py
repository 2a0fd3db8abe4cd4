"""The images that dtvct writes, and reads again."""
