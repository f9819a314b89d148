"""The tests in inside/ need Ray, so test_in_namespace.py runs them where only loopback exists.

To run some of them: python tests/distributed/loopback.py python -m pytest tests/distributed -k NAME
"""

import loopback

collect_ignore = ["test_in_namespace.py" if loopback.inside() else "inside"]
