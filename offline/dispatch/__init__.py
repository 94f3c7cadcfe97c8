"""From the cells that a run asks for to their values: each is solved once, wherever there is a worker."""

from offline.dispatch.dispatcher import Dispatcher, OutOfTime, mix, solve_plan
from offline.dispatch.workers import Workers
