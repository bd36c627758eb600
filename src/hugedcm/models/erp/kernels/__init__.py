"""Compiled code, which is compiled again whenever a file in this folder changes."""
