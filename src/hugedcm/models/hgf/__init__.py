"""The binary three-level Hierarchical Gaussian Filter (Mathys et al. 2011), fitted to choices."""
