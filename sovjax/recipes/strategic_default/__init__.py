"""The fit of Jeanneret's strategic-default model."""
