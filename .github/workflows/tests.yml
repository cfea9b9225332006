# The tests that need the public recordings, or a GPU, skip on these runners.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1" # a new release of a dependency can break ictal without any commit
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  locked:
    name: make test, and the site
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      # On Linux, PyPI's PyTorch brings gigabytes of CUDA.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
      ICTAL_BROWSERS: chromium firefox
      ICTAL_LINTERS: actionlint
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install actionlint
        run: |
          go install github.com/rhysd/actionlint/cmd/actionlint@v1.7.12
          echo "$(go env GOPATH)/bin" >> "$GITHUB_PATH"
      - run: make test
      - run: make docs
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: site

  systems:
    name: ${{ matrix.runner }}, ${{ matrix.dependencies }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        runner:
          - ubuntu-24.04
          - ubuntu-24.04-arm
          - macos-15-intel
          - macos-15
          - windows-2025
          - windows-11-arm
        dependencies: [oldest, newest]
        include:
          - python: "3.14"
          - dependencies: oldest
            python: "3.11"
          # The last Numba for Intel Macs stops at this Python.
          - runner: macos-15-intel
            dependencies: newest
            python: "3.13"
          # numcodecs and google-crc32c have no wheel for Windows on ARM, which therefore runs the
          # Python for x86-64. This is the last for which no test tool has to be compiled.
          - runner: windows-11-arm
            architecture: x64
          - runner: windows-11-arm
            dependencies: newest
            python: "3.12"
    env:
      UV_SYSTEM_PYTHON: "true"
      UV_TORCH_BACKEND: cpu
      PYTHONUTF8: "1" # the tests read and write text without naming its encoding
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          architecture: ${{ matrix.architecture }}
      - run: python -m pip install uv
      # bioread, which the tests need, keeps NumPy and Numba a little above their floors.
      - name: Hold what users install to its lowest versions that have wheels
        if: matrix.dependencies == 'oldest'
        run: |
          uv pip compile pyproject.toml --resolution lowest-direct --output-file oldest.txt \
            --only-binary h5py --only-binary numcodecs \
            --extra biopac --extra cluster --extra neo --extra nwb --extra s3
          echo "UV_CONSTRAINT=oldest.txt" >> "$GITHUB_ENV"
      - run: uv pip install --editable ".[dev]"
      - run: python -m pytest -n auto --dist loadfile -m "not rebuild"
