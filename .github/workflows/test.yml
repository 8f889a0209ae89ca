# NOT RUN: this workflow has only been checked with actionlint. Expect its first runs on macOS and Windows to find faults.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      OMP_NUM_THREADS: "1"
    steps:
      - name: Keep the fixtures' line ends
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Speak with no extra installed
        run: |
          sed -n 's/^TORCH_VERSION := //p; s/^TORCH_CPU_INDEX ?= //p' Makefile | xargs python scripts/install_torch.py
          python -m pip install -e .
          varstok speak --text "Hello." --prompt examples/prompt.flac --out out/speech.wav
          varstok import-checkpoint --help | cat
      - name: Install the extras, the scorers and a browser
        run: |
          python -m pip install -e ".[train,eval,demo,dev]"
          python -m pip install --no-deps --only-binary :all: -r evaluation/scorers.txt
          playwright install --with-deps chromium
          python - >> "$GITHUB_ENV" <<'END'
          from playwright.sync_api import sync_playwright

          with sync_playwright() as playwright:
              print(f"VARSTOK_BROWSER={playwright.chromium.executable_path}")
          END
      - name: Lint
        if: runner.os == 'Linux'
        run: ruff check . && ruff format --check . && mypy
      - name: Test, without the reference data
        run: pytest
        env:
          # The tests read their own files without naming an encoding. The steps above run as a user's would.
          PYTHONUTF8: "1"
