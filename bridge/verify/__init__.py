"""The loop-back self-test: a known frame, sampled with SPI and judged against the chip."""
