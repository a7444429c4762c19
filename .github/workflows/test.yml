name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  debian:
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm
      options: --privileged  # for the tests in network and mount namespaces
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  others:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        python: ["3.11", "3.x"]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'macOS'
        name: Add the loopback addresses that other systems have
        run: sudo ifconfig lo0 alias 127.0.0.2 && sudo ifconfig lo0 alias 127.0.0.3
      - run: pip install --editable ".[dev]"
      - run: pytest
      - if: runner.os == 'Windows'
        name: Install, ask and remove the service
        shell: bash
        run: |
          dnsrelay service install --port 5300 --upstream 127.0.0.1:9 --hosts dnsrelay.txt
          dnsrelay query -p 5300 @127.0.0.1 nas.home.arpa
          dnsrelay status
          dnsrelay service remove
