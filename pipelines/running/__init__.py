"""What a long run needs around the dispatcher: workers, their share of the machine, a journal, progress."""
