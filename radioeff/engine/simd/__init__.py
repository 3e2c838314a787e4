"""The SIMD vector type that kernels are written in, its elementary functions, and the compiler's cache."""
