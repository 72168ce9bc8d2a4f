# The patch that `pixelbridge demo` plays. It needs no hardware, and nothing leaves this machine.
version: 1
name: demo
inputs:
  bind: 127.0.0.1
chains:
  - name: roofline
    chip: sk6812-mini-e
    output: {driver: virtual}
    pixels: 240                 # 170 in universe 1, and 70 in universe 2
    universe: 1
  - name: matrix
    chip: sk6805-microx
    output: {driver: virtual}
    pixels: 512
    zigzag: 32                  # 16 rows of 32
    universe: 3
    gamma: 2.2
    max_current_ma: 4000
  - name: cove
    chip: skc6812-wwa
    output: {driver: virtual}
    pixels: 60
    universe: 7
    input: cct                  # two channels a pixel: level and temperature
