"""The command line. It is public as a program, and private as a module."""
