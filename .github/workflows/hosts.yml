# These need cold builds of their own, which take too long for `.ci/run`.
name: Bevy, ARM and Firefox

on:
  push:
    branches: [main]
  pull_request:
    paths: [examples/bevy/**, scripts/test-bevy, scripts/test-aarch64, scripts/test-firefox, .github/workflows/hosts.yml]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  bevy:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal --component clippy && rustup default stable
      - run: scripts/test-bevy
      - run: cargo clippy --locked --manifest-path examples/bevy/Cargo.toml -- -D warnings
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: screenshots
          path: target/bevy/screenshots

  aarch64:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal && rustup default stable
      - run: scripts/test-aarch64

  firefox:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal && rustup default stable
      - run: scripts/apt-install mesa-vulkan-drivers libvulkan1
      # Ubuntu has no firefox-esr, but the runner has a Firefox.
      - run: FIREFOX=$(command -v firefox) scripts/test-firefox
