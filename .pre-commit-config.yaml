# These run the tools of the dev extra, so that their versions are those of your environment.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: lint-imports
        name: import contracts
        entry: lint-imports --no-cache
        language: system
        types: [python]
        pass_filenames: false
