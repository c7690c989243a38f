"""The array module, FFTs, threads and fused kernels, for the CPU and the GPU.

This file imports none of them, so that light modules such as `threads` stay light.
"""
