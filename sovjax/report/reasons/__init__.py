"""The rules behind the verdicts. Each one finds reasons, and says which uses they touch."""
