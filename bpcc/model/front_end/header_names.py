"""Names that a filter cannot have: its NAME.h, on the include path, would hide another header.

They are in lower case, since the usual file systems of Windows and macOS ignore case.
"""

_STANDARD_C = """
    assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign
    stdarg stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string tgmath
    threads time uchar wchar wctype
"""

# What those include in turn on glibc, newlib, picolibc and avr-libc, from C or from C++.
_C_LIBRARY = "alloca endian features ieeefp newlib picolibc pthread sched strings unistd"

# What Arduino's AVR core includes, in a sketch or in its own sources.
_ARDUINO = """
    arduino binary hardwareserial hardwareserial_private ipaddress new pins_arduino pluggableusb print
    printable stream usbapi usbcore usbdesc wcharacter wiring_private wstring
"""

HIDDEN_HEADERS: frozenset[str] = frozenset(f"{_STANDARD_C} {_C_LIBRARY} {_ARDUINO}".split())
