from bayes_shadow.cli import main

raise SystemExit(main())
