"""Physics, with no files: an array at a pose, antenna patterns, fading, harvesters and exposure.

Conventions, for the whole package:

- A pose is (x_m, y_m, heading_rad). Angles run anticlockwise from the +x axis.
- The array is a level line, centred on the pose. It lies along the heading plus its yaw on the robot.
- A code word has unit norm, or less if it must radiate less than the others. The wave at a sensor is the sum over
  elements n of h[n] w[n], with h[n] proportional to exp(-2 pi j d[n] / wavelength).
"""
