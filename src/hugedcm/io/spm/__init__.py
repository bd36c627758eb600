"""MATLAB's files, and SPM's structures in them."""
