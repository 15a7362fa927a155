# conda env create -f environment.yml
name: bayesmap
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - arviz>=0.23
  - arviz-stats>=0.8
  - charset-normalizer>=3.3
  - formulaic>=1.2
  - geopandas>=1.0
  - h5netcdf>=1.6
  - h5py>=3.11
  - jinja2>=3.1
  - lazy-loader>=0.4
  - matplotlib>=3.9
  - numba>=0.61,<0.69
  - numpy>=2.0
  - nutpie>=0.16
  - openpyxl>=3.1
  - pandas>=2.2
  - pyarrow>=17
  - pymc>=5.28
  - pyogrio>=0.10
  - pyproj>=3.6
  - pyreadstat>=1.3.3
  - python-calamine>=0.6.1
  - qdldl-python>=0.1.7
  - rdata>=1.1
  - rich>=13
  - scipy>=1.14
  - shapely>=2.1
  - threadpoolctl>=3.5
  - typer>=0.16
  - xarray>=2025.1
  - pip
  - pip:
      # conda-forge has no package of this name.
      - epiweeks>=2.3
      - .
