"""The compilers of a prefix that our set-up built. The set-up imports this before anything is installed."""

import os
import subprocess
import sys


def compiler_settings() -> dict[str, str]:
    """Environment variables that stand in for activating the prefix.

    PyOP2 does not recognise conda's compilers by their long names, and then fails to link.
    """
    if sys.platform != "darwin":
        return {"OMPI_CC": "gcc", "OMPI_CXX": "g++"}
    # conda-forge's clang brings no system headers. They come with Apple's command line tools, as make does.
    sdk = os.environ.get("SDKROOT") or subprocess.getoutput("xcrun --show-sdk-path 2>/dev/null")
    return {"OMPI_CC": "clang", "OMPI_CXX": "clang++", "SDKROOT": sdk}
