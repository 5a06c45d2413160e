"""Files and other libraries' frames, in and out."""
