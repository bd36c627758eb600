studies:
  - config/studies/two_region.yaml
  - config/studies/three_region.yaml
