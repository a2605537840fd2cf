"""Each row given the unit's earlier ones, for fitted units and new ones."""
