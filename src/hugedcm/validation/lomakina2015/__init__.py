"""The HGF: the second study of Lomakina et al. (2015), and how far its fits can be trusted."""
