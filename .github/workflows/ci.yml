name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    # `.ci/run` installs Debian's packages, and Ubuntu has Chromium only as a snap.
    container:
      image: python:3.11-bookworm
      # The tests kill services, and something has to reap the orphans.
      options: --init --shm-size 1g
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          path: truemark
      # In CI no test may skip, and the real market data's terms keep it out of this repository.
      - name: Check that the real market data has a source
        if: vars.DATA_REPOSITORY == ''
        run: |
          echo "::error::Set DATA_REPOSITORY and DATA_TOKEN, as CONTRIBUTING.md describes"
          exit 1
      - uses: actions/checkout@v4
        with:
          repository: ${{ vars.DATA_REPOSITORY }}
          token: ${{ secrets.DATA_TOKEN }}
          path: shared
          persist-credentials: false
      - run: truemark/.ci/run
