"""The subject models, a folder each. docs/contributing.md says how to add one."""
