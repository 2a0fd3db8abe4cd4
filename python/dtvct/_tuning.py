"""Every constant that was tuned on data, each with the data that set it."""
