"""`python -m sigmm_utils.batch` is `sigmm`, for when the script is not on the path."""

import sys

from sigmm_utils.batch.cli import main

sys.exit(main())
