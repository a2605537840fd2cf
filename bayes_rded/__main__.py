"""`python -m bayes_rded`."""

from bayes_rded.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
