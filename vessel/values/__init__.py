"""The values that users give and get: ids, parameters, distributions and spikes."""
