# A Pi 4 with three chains, two of them on one power supply.
version: 1
name: porch
board: pi4
inputs:
  bind: eth0
  artnet: {universe_offset: 1}  # the console's Art-Net universe 0 is universe 1 here
supplies:
  garage: {max_current_ma: 18000}
chains:
  - name: roof
    chip: sk6812-mini-e
    output: {driver: spi, device: /dev/spidev0.0}   # GPIO 10
    pixels: 1024
    universe: 1
    max_current_ma: 20000
  # The two PWM chains go out in one transfer.
  - name: left door
    chip: sk6812-side-a
    output: {driver: ws281x, gpio: 18}
    pixels: 340
    universe: 11
    supply: garage
  - name: right door
    chip: sk6812-side-a
    output: {driver: ws281x, gpio: 13}
    pixels: 340
    universe: 13
    reverse: true
    supply: garage
