"""Fused CUDA C versions of the hot kernels, under the names of their definitions.

They have run only in the tests' emulator, never on a GPU. They do few operations for each byte, so
they are written to move little memory. Sums are formed in a fixed order (`block.cuh`), so a call
should give the same bits each time on one GPU. A kernel that has no version here, such as the HMM,
the surrogates or the Morlet convolution, runs its definition on CuPy.
"""
