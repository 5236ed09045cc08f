name: Set up
description: Python, headless rendering, and OpenFOAM from the cache

inputs:
  python:
    description: The Python version
    default: "3.11"

runs:
  using: composite
  steps:
    - uses: actions/setup-python@v5
      with:
        python-version: ${{ inputs.python }}
    - run: sudo apt-get update -qq && sudo apt-get install -y -qq libosmesa6
      shell: bash
    - uses: actions/cache@v4
      with:
        path: ~/.cache/pydevprop
        key: openfoam-${{ runner.os }}-${{ hashFiles('pydevprop/openfoam/installation.py') }}
