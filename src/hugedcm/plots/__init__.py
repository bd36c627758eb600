"""One function per kind of picture: arrays in, Figure out."""
