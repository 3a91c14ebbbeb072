"""The loop process: pacing, scheduling and shutdown. It needs 64-bit Linux."""
