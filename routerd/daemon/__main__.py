from routerd.daemon.main import main

raise SystemExit(main())
