"""Physics, with no files: array, channel, fading, harvester and exposure.

The array lies along x, centred on the stop. A code word has unit norm, and the wave at a sensor is the sum of
h[n] w[n], with h[n] proportional to exp(-2 pi j d[n] / wavelength). Angles are measured from the +x axis.
"""
