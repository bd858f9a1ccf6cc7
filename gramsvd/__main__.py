"""`python -m gramsvd` is the `gramsvd` command."""

import sys

from gramsvd._command import main

sys.exit(main())
