# Builds a release once, and tests its wheels on each platform. It publishes nothing.
name: Platforms

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python bootstrap.py release
      - run: .venv/bin/pytest tests/platforms -m release -k "not windows and not (job and aarch64)"
      - uses: actions/upload-artifact@v4
        with:
          name: release
          path: dist/
          if-no-files-found: error

  test:
    needs: build
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, tag: manylinux_2_17_x86_64 }
          - { runner: ubuntu-24.04-arm, tag: manylinux_2_17_aarch64 }
          - { runner: macos-14, tag: macosx_11_0_arm64 }
          - { runner: windows-2022, tag: win_amd64 }
    defaults:
      run:
        shell: bash
    env:
      TAG: ${{ matrix.tag }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - uses: actions/download-artifact@v4
        with:
          name: release
          path: dist/
      - name: Install the wheels
        run: |
          core=(dist/vqcore-*-"$TAG".whl)
          python -m pip install "${core[0]}[compare,dask,decoder,heif,zarr]" dist/vq_*-"$TAG".whl -r requirements-dev.txt
      - name: Golden files, saving, packing and folder runs, with no compiler
        run: python tests/platforms/jobs.py
      - name: Quick tests
        # `python -m pytest` would import the checkout's sources and not the wheel's.
        run: pytest -q --numprocesses=auto --dist=loadfile -m "not (slow or install or release)"
