"""One reader for each format of scan. Each gives a `Source`."""
