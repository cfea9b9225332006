# `make hooks` installs these. They run the tools in .venv, so they agree with `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(kernels|engine|cli)/.*\.pyi?$
        pass_filenames: false
      - id: imports
        name: import contract
        entry: .venv/bin/lint-imports
        language: system
        files: ^(kernels|engine|cli)/.*\.py$
        pass_filenames: false
      - id: recordings
        name: no recordings
        entry: Recordings stay outside the project; simulate one in the test, or use ICTAL_DATA.
        language: fail
        files: (?i)\.(edf|bdf|abf|ndf|nwb|smrx?|acq|pvfs)$
