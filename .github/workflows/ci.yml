name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.12
      - run: .ci/run
  install-and-fit:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, macos-15-intel]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      # The slow fallback would hide a fault in the compiled code.
      BAYES_SHADOW_SAMPLER: fast
      FIT: fit models/united_states_hybrid.toml --data bayes_shadow/data/bundle/us_quarterly.csv
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install without a compiler
        run: 'python -m pip install --only-binary=:all: .'
      - run: bayes-shadow demo --out demo-output
      - name: Compile a model and fit it
        run: bayes-shadow ${{ env.FIT }} --out results
      - name: Fit it again from the cache, over the first results
        run: bayes-shadow ${{ env.FIT }} --out results
