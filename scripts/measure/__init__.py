"""Benchmarks, the soak and the fuzzer. All traffic stays in private network namespaces."""
