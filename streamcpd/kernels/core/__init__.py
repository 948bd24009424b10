"""What all detectors share: the layout of memory, the loop over inputs, and the decider that writes episodes."""
