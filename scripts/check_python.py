"""Exits with one sentence if fixlimit does not support the Python that runs this file.

make and pip both run it before QuickFIX compiles. It avoids f-strings and other newer syntax, so
that an old Python prints the sentence too.
"""

import platform
import sys
import sysconfig

# On 3.15, a process that has imported QuickFIX 1.16.0 aborts at exit.
OLDEST, NEWEST = (3, 10), (3, 14)

found = ""
if platform.python_implementation() != "CPython":
    found = platform.python_implementation()
elif not OLDEST <= sys.version_info[:2] <= NEWEST:
    found = "Python {}.{}".format(*sys.version_info[:2])
elif sysconfig.get_config_var("Py_GIL_DISABLED"):
    # Threads take order slots without a lock, and only the GIL makes that atomic.
    found = "a free-threaded build"

if found:
    needed = "CPython {}.{} to {}.{} with the GIL".format(*(OLDEST + NEWEST))
    remedy = "choose another interpreter, as in 'make PYTHON=python3.13'"
    sys.exit("fixlimit needs " + needed + ", and this is " + found + ": " + remedy + ".")
