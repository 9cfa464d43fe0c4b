"""Array kernels that all algorithms share. They are internal: `BaseDE` is the public way in."""
