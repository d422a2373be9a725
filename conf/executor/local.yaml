# Threads or processes on this machine.
name: local
