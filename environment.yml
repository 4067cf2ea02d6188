# conda supplies Python, and pip the same pins that make uses. Run it from this folder.
name: qlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable .
