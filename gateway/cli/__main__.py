"""`python -m gateway.cli` is `mgw`."""

from gateway.cli import main

raise SystemExit(main())
