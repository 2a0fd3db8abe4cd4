"""The files that hold pixels, as frames. They know nothing of scans."""
