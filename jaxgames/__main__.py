"""`python -m jaxgames`."""

from .cli import main

raise SystemExit(main())
