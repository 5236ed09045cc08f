name: Full-size regression

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  cylinder:
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/setup
      - run: python3 bootstrap.py run cyl --set validate.steps=100
      - run: python3 bootstrap.py validate cyl
      - if: ${{ !cancelled() }}
        run: python3 bootstrap.py validate cyl --linear
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: report
          path: |
            cyl/report/index.html
            cyl/report/metrics.json

  long-tests:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/setup
      - run: python3 bootstrap.py test -m long

  lowest-versions:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: ./.github/actions/setup
      - run: pipx run uv venv lowest --python 3.11
      - run: pipx run uv pip install --python lowest --resolution lowest-direct -e ".[cluster,gym]"
      - run: pipx run uv pip install --python lowest fmpy hatchling hypothesis playwright pytest pytest-xdist
      - run: lowest/bin/python -m pytest --numprocesses 2 --dist loadgroup
