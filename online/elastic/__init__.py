"""Running the elastic problem of a problem file, and the figures and fields that it reports."""

from online.environment import require_firedrake

require_firedrake()
