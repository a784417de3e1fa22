"""Makes QuickFIX destroy an initiator before the objects that its destructor uses.

The C++ initiator holds plain references to its application, store factory and log factory, and its
destructor calls both factories. The Python binding keeps those objects as attributes of the Python
initiator, beside `this`, which owns the C++ initiator. It relies on Python to release `this` first.
Python 3.14 and later release `this` last, and the process ends with a segmentation fault. In a
reference cycle, such as an application that holds its own initiator, no version promises an order.

Python calls `__del__` before it releases any attribute of an object, and before it clears any
member of a cycle. So a `__del__` that releases `this` gives the right order in every case.

It is added to QuickFIX's own classes because users construct their initiators themselves.
"""

import quickfix as fix


def fix_destructor_order() -> None:
    """Apply the fix to every initiator and acceptor in this process. Safe to call again."""
    for base in (fix.Initiator, fix.Acceptor):
        if not hasattr(base, "__del__"):
            base.__del__ = _destroy_cpp_object


def _destroy_cpp_object(self: object) -> None:
    # There is no `this` if the constructor raised.
    self.__dict__.pop("this", None)
