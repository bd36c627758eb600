"""NIfTI images, their regions, and BIDS folders."""
