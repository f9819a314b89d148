"""`python -m faiss_bebr` is the `bebr` command."""

import sys

from .cli import main

sys.exit(main())
