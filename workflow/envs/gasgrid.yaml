# Used only with `snakemake --software-deployment-method conda`, from a checkout.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - pip
  - pip:
      # Snakemake builds the environment in .snakemake/conda, two levels below the checkout.
      - ../..
