"""Whether an engine's draws can be relied on."""
