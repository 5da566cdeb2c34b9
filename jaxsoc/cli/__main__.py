from jaxsoc.cli import main

raise SystemExit(main())
