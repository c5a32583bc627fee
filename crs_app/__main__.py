import sys

from crs_app.main import main

sys.exit(main())
