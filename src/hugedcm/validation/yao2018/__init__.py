"""The reproduction of Yao et al. (2018)."""
