"""The stages that a query passes through."""
