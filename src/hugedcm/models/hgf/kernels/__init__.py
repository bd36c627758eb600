"""The compiled filter."""
