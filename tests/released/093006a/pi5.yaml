# A Pi 5 with two SPI chains and one on PIO. `pixelbridge boot-config` prints the overlays needed.
version: 1
name: stage
board: pi5
inputs:
  sacn: {sync_universe: 999}    # for xLights with sync turned on
x-truss: &truss                 # keys that start with x- are ignored, and can hold anchors
  chip: sk6812-rgbw             # only spi fits its pulses
  pixels: 300
  input: rgb                    # the white emitter takes what R, G and B have in common
  max_current_ma: 10000
  on_loss: fade
chains:
  - <<: *truss
    name: upstage
    output: {driver: spi, device: /dev/spidev0.0}    # GPIO 10
    universe: 1
  - <<: *truss
    name: downstage
    output: {driver: spi, device: /dev/spidev1.0}    # GPIO 20
    universe: 3
  - name: steps
    chip: sk6805-side-g
    output: {driver: pio, device: /dev/leds0, gpio: 12}
    segments:
      - {pixels: 120, universe: 5}
      - {pixels: 120, skip: 1, reverse: true}
