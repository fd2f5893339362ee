"""Independent tasks on many cores or machines, through `concurrent.futures.Executor`.

`workers` chooses the executor and feeds it, `local` and `cluster` are the two that mfzoo can start, `calls`
takes a task to any of them and back, and `threads` keeps it to its share of the cores.
"""
