import subprocess
import sys

SCRIPT = """
import gc
from labrig.cli.imports import lasting_imports

for _ in range(2):
    before = gc.get_freeze_count()
    with lasting_imports():
        import fractions
    print(gc.get_freeze_count() > before, gc.isenabled())
"""


def test_only_a_first_import_is_exempt_and_collection_goes_on():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["True True", "False True"]
