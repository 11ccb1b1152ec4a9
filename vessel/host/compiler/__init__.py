"""Compiling a traced program to machine code with LLVM."""
