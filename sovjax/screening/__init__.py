"""Screen for mistyped and stale quotes. Every estimation and update uses this one screen."""
