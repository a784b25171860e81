"""`python -m lab.cli` is `routerlab`."""

from lab.cli.main import main

raise SystemExit(main())
