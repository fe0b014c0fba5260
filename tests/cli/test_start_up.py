import subprocess
import sys

INTERRUPTED = """
import sys

class Interrupt:
    def find_spec(self, name, *rest):
        if name == "numpy":
            try:
                raise KeyboardInterrupt
            except KeyboardInterrupt:
                raise ImportError("as a compiled library reports it")

sys.meta_path.insert(0, Interrupt())
from curvecast.cli.main import main
"""


def test_ctrl_c_during_imports_prints_no_traceback():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (1, "Aborted!\n")
