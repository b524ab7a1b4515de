name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.10", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install uv
      - name: Install the library that reads rar archives
        run: sudo apt-get update -qq && sudo apt-get install -y -qq libarchive-dev
      # There is no real data here, so the tests that need it skip and say so.
      - run: bash .ci/run
        env:
          # pip would take the CUDA build of torch, which is several gigabytes.
          INSTALL: uv pip install --torch-backend cpu
          # The weekly run tries the newest versions, so that we meet a break before users do.
          CONSTRAINTS: ${{ github.event_name == 'schedule' && '/dev/null' || 'constraints.txt' }}
