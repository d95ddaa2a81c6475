name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # Debian, because its chromium package brings SwiftShader.
    container: rust:1.95-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: git config --global --add safe.directory "$PWD"
      - run: rustup component add clippy rustfmt
      - run: scripts/apt-install python3-venv
      - run: .ci/run --self-contained

  semver:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: rustup toolchain install stable --profile minimal && rustup default stable
      - uses: taiki-e/install-action@v2
        with:
          tool: cargo-semver-checks
      - run: .ci/semver

  test:
    name: ${{ matrix.name }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - name: macOS (Metal)
            runner: macos-15
            backend: metal
            ffmpeg: brew install ffmpeg
          # The runner has no GPU, so its adapter is WARP, the software driver of Direct3D.
          - name: Windows (WARP)
            runner: windows-2025
            backend: dx12
            ffmpeg: choco install ffmpeg --no-progress
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    env:
      CARGO_INCREMENTAL: 0
      WGPU_BACKEND: ${{ matrix.backend }}
    steps:
      # The tests should see the same bytes on every system.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: ${{ matrix.ffmpeg }}
      - name: List the adapters
        run: cargo run --locked -- devices
      - run: cargo test --locked --no-fail-fast
      - run: cargo run --locked --example embed
