name: CI

on:
  push:
    branches: [main]
  pull_request:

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
          cache: pip
      - name: Install the library that reads rar archives
        run: sudo apt-get update -qq && sudo apt-get install -y -qq libarchive-dev
      # There is no real data here, so the tests that need it skip and say so.
      - run: bash .ci/run
