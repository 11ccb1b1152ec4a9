/* A spiking network, exported by Vessel. One step is $dt ms. A neuron is given by its position in
   its population, from 0. */
#ifndef VESSEL_NETWORK_H
#define VESSEL_NETWORK_H
#include <stdbool.h>
#include <stdint.h>
#ifdef __cplusplus
extern "C" {
#endif

#define VESSEL_POPULATIONS $count

/* Go to the exported state, with its clock and its currents. Call this first. */
void vessel_reset(void);
/* Take one step. Returns false if a variable is no longer finite: then stop, or reset. */
bool vessel_step(void);
/* The steps on the clock. */
uint64_t vessel_steps(void);
/* The number of neurons of a population, or 0 if there is no such population. */
int32_t vessel_size(int population);
/* Make a neuron spike in the next step, without a reset. Returns false if there is none. */
bool vessel_fire(int population, int32_t neuron);
/* Whether a neuron spiked in the last step. */
bool vessel_fired(int population, int32_t neuron);
/* The first neuron from `first` on that spiked in the last step, or -1. */
int32_t vessel_next_spike(int population, int32_t first);

/* Each population's number and variables. A current holds until it is set again. Setting it
   returns false, and changes nothing, for a wrong neuron or a value that is not finite. */
$header

#ifdef __cplusplus
}
#endif
#endif
