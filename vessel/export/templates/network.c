/* A spiking network, exported by Vessel. See network.h. */
#include "network.h"
#include "arithmetic.h"

$declarations

static uint64_t now;

/* A population's time wheel has a row for each recent step, with a bit for each neuron. */
static const struct { int32_t size, rows; uint32_t *wheel; bool *given; } populations[] = {
$populations
};

static uint32_t *wheel_row(int p, uint64_t step) {
    const int32_t row = (int32_t)(step & (uint32_t)(populations[p].rows - 1));
    return populations[p].wheel + row * ((populations[p].size + 31) >> 5);
}

static int32_t next_spike(int p, const uint32_t *row, int32_t i) {
    for (; i < populations[p].size; i++) {
        const uint32_t rest = row[i >> 5] >> (i & 31);
        if (rest & 1) return i;
        if (!rest) i |= 31;
    }
    return -1;
}

static bool exists(int p, int32_t neuron) { return neuron >= 0 && neuron < vessel_size(p); }

$functions
/* What was set or scheduled before the export. */
static void apply_schedule(void) {
$schedule
}

void vessel_reset(void) {
    now = ${start}ULL;
$resets
    apply_schedule();
}

bool vessel_step(void) {
    bool finite = true;
    now++;
$calls
    apply_schedule();
    return finite;
}

uint64_t vessel_steps(void) { return now; }

int32_t vessel_size(int p) { return p >= 0 && p < VESSEL_POPULATIONS ? populations[p].size : 0; }

bool vessel_fire(int p, int32_t i) { return exists(p, i) && (populations[p].given[i] = true); }

bool vessel_fired(int p, int32_t i) {
    return exists(p, i) && (wheel_row(p, now)[i >> 5] >> (i & 31) & 1);
}

int32_t vessel_next_spike(int p, int32_t first) {
    return exists(p, first) ? next_spike(p, wheel_row(p, now), first) : -1;
}
