# A 32 x 32 panel wired as one snake, fed by a pixel mapper that packs all 512 channels.
version: 1
name: matrix
chains:
  - name: panel
    chip: sk6805-microx
    output: {driver: spi, device: /dev/spidev0.0}   # GPIO 10
    pixels: 1024
    universe: 1
    universe_size: 512          # pixels run on across universes
    zigzag: 32                  # every second row is wired backwards
    gamma: 2.2
    max_current_ma: 8000
    on_loss: blackout
