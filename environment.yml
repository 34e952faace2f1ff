# conda env create -f environment.yml
# The libraries and their versions are stated once, in pyproject.toml, and pip reads them there.
name: sigmm
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --editable .
