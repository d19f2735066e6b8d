# The project's own linters, so that a commit and CI use the same versions.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the rules on imports
        entry: make lint
        language: system
        pass_filenames: false
        types_or: [python, jupyter, toml]
