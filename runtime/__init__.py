"""Place agents on ranks, drive them, checkpoint, and assemble the result."""
