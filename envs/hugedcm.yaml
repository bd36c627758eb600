# For `snakemake --sdm conda`: the dependencies of pyproject.toml. Snakemake adds its own import
# path to each script's, so jobs get hugedcm, and Snakemake, from the installation that started
# them. The package and the rules therefore always have the same version.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - arviz-stats >=0.6
  - h5py >=3.11
  - jinja2 >=3.1
  - matplotlib-base >=3.8.4
  - nibabel >=5.2
  - numba >=0.61
  - numpy >=2.0
  - openpyxl >=3.1
  - pandas >=2.2.2
  - pydantic >=2.7
  - pyyaml >=6.0
  - rich >=13.0
  - scikit-learn >=1.4.2
  - scipy >=1.15
  - threadpoolctl >=3.5
