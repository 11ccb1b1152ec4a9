"""Many trials of one network: over seeds, parameter values, stimuli and lesions."""
