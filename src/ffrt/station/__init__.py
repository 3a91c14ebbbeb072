"""The process beside the loop, at ordinary priority, that does what may be slow."""
